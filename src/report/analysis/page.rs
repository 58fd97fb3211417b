//! Findings as one HTML page, with no script and nothing to fetch.

use super::pictures;
use super::text::{height, proposed_spec};
use crate::analysis::findings::{ChannelFindings, Findings};

/// Of more channels, only this many, those with the most hum, have charts of their own.
const MOST_CHARTED: usize = 256;
/// Heights at which a cell's colour deepens.
const SHADES_DB: [f64; 3] = [8.0, 18.0, 30.0];

pub fn html_page(title: &str, tracks: &[Findings]) -> String {
    let sections: String =
        tracks.iter().enumerate().map(|(index, findings)| section(index, findings)).collect();
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>\n{style}</style>\n<h1>{title}</h1>\n{sections}\
         <h2>Proposed spec</h2>\n<pre>{spec}</pre>\n<footer>Made by latticed {version}</footer>\n</html>\n",
        title = escape(title),
        style = include_str!("page.css"),
        spec = escape(&proposed_spec(tracks)),
        version = env!("CARGO_PKG_VERSION"),
    )
}

fn section(index: usize, findings: &Findings) -> String {
    let mut charted: Vec<&ChannelFindings> = findings.channels.iter().collect();
    let worst = |channel: &ChannelFindings| channel.worst_db().unwrap_or(f64::MIN);
    charted.sort_by(|a, b| worst(b).total_cmp(&worst(a)));
    charted.truncate(MOST_CHARTED);

    let mut html = format!("<h2>{}</h2>\n<p>{}</p>\n", findings.extent(), findings.verdict());
    let why = if charted.len() > 1 && findings.mains.is_some() { ", which has the most hum" } else { "" };
    html.extend(charted.first().map(|first| figure(findings, first, why)));
    html.extend(pictures::mains(findings).map(|svg| format!("<figure>{svg}</figure>\n")));
    html.extend(findings.remarks().iter().map(|remark| format!("<p>{}</p>\n", escape(remark))));
    html += &table(index, findings, &charted);
    for channel in charted {
        let figure = figure(findings, channel, "");
        let id = anchor(index, channel);
        html +=
            &format!("<aside id=\"{id}\"><a class=\"close\" href=\"#closed\">close</a>{figure}</aside>\n");
    }
    html
}

fn anchor(index: usize, channel: &ChannelFindings) -> String {
    format!("track{index}-channel{}", channel.number)
}

fn figure(findings: &Findings, channel: &ChannelFindings, why: &str) -> String {
    let (name, svg) = (escape(&channel.name), pictures::channel(findings, channel));
    format!("<figure><figcaption><b>{name}</b>{why}</figcaption>{svg}</figure>\n")
}

fn table(index: usize, findings: &Findings, charted: &[&ChannelFindings]) -> String {
    let mut html = String::from("<p>Choose a channel to see its charts.");
    if !findings.harmonics.is_empty() {
        html += " Each pair is a harmonic's height over the spectrum nearby, in dB, before and after.";
    }
    html += "</p>\n<div class=\"scroll\"><table>\n<thead><tr><th>Channel";
    for harmonic in &findings.harmonics {
        html += &format!(
            "<th colspan=\"2\">{} Hz<small>harmonic {}</small>",
            harmonic.heading(),
            harmonic.number
        );
    }
    html += "\n<tbody>\n";
    for channel in &findings.channels {
        let name = escape(&channel.name);
        html += &match charted.iter().any(|other| other.number == channel.number) {
            true => format!("<tr><th><a href=\"#{}\">{name}</a>", anchor(index, channel)),
            false => format!("<tr><th>{name}"),
        };
        let heights = channel.heights_db.iter().zip(&channel.heights_after_db);
        html.extend(heights.flat_map(|(&before, &after)| [cell(before), cell(after)]));
        html += "\n";
    }
    html + "</table></div>\n"
}

fn cell(height_db: Option<f64>) -> String {
    let shade = SHADES_DB.iter().filter(|&&least| height_db.is_some_and(|db| db >= least)).count();
    format!("<td class=\"shade{shade}\">{}", height(height_db))
}

/// For text between tags; nothing from a file goes into an attribute.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('\0', " ")
}
