//! Draws the monitor. A small terminal loses the spectra first, and keeps the state and the keys longest.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Paragraph};

use super::Screen;
use super::spectra::Spectra;
use crate::analysis::spectrum::decibels;
use crate::cli::status::{facts, label, level_db};
use crate::daemon::status::{Level, Phase};

const BEFORE: Color = Color::Red;
const AFTER: Color = Color::Green;
/// A whole signal is louder than the highest line of its spectrum.
const HEADROOM_DB: f64 = 20.0;
const LEAST_CHART_ROWS: u16 = 5;
/// The width of a line's label, and of the figures after a level's.
const LABEL_COLUMNS: usize = 12;
const LEVEL_COLUMNS: usize = 24;

pub fn draw(frame: &mut Frame, screen: &Screen) {
    let area = frame.area();
    let mut lines = levels(screen, area.width.into());
    lines.extend(facts(&screen.status).into_iter().map(|(name, text)| labelled(name, &text)));
    let rows = [Constraint::Length(1), Constraint::Fill(1), Constraint::Length(1)];
    let [_, middle, bottom] = Layout::vertical(rows).areas(area);
    let spare_rows = middle.height.saturating_sub(lines.len() as u16);
    let chart_rows = if spare_rows >= LEAST_CHART_ROWS { spare_rows } else { 0 };
    let [chart, figures] =
        Layout::vertical([Constraint::Length(chart_rows), Constraint::Fill(1)]).areas(middle);
    if let Some(spectra) = screen.spectra.as_ref().filter(|_| chart_rows > 0) {
        draw_spectra(frame, chart, spectra, screen.span_hz);
    }
    frame.render_widget(Paragraph::new(lines), figures);
    frame.render_widget("q quit  b bypass  ←→ channel  +- zoom".dim(), bottom);
    // Last, so that it wins in a terminal of one row.
    frame.render_widget(headline(screen), Rect { height: 1, ..area });
}

fn headline(screen: &Screen) -> Line<'static> {
    let status = &screen.status;
    match &screen.trouble {
        Some(failure) => Line::from(printable(&failure.message)).red().bold(),
        None if status.bypass => {
            Line::from(vec!["BYPASS".reversed(), " ".into(), printable(&status.headline()).into()]).yellow()
        }
        None if status.state == Phase::Running => Line::from(status.headline()).bold(),
        None => Line::from(printable(&status.headline())).yellow().bold(),
    }
}

/// The first line of a text that may hold names from a file or device.
fn printable(text: &str) -> String {
    text.lines().next().unwrap_or_default().replace(char::is_control, " ")
}

fn labelled(name: &str, text: &str) -> Line<'static> {
    Line::from(vec![format!("{name:<LABEL_COLUMNS$}").dim(), printable(text).into()])
}

/// The chosen channel, and its levels as figures and as bars on the scale of the spectra.
fn levels(screen: &Screen, columns: usize) -> Vec<Line<'static>> {
    let Some(channel) = screen.status.channels.get(screen.channel) else { return Vec::new() };
    let meter = |name: &str, level: Option<Level>, colour: Color| {
        let (rms, peak) = (level.map(|level| level.rms), level.map(|level| level.peak));
        let mut line = labelled("", &format!("{:>6} dB, peak {:>6}", level_db(rms), level_db(peak)));
        line.spans[0] = format!("{name:<LABEL_COLUMNS$}").fg(colour);
        if let (Some(rms), Some([floor, top])) = (rms, screen.spectra.as_ref().map(Spectra::scale_db)) {
            let share = ((decibels(rms * rms) - floor) / (top + HEADROOM_DB - floor)).clamp(0.0, 1.0);
            let room = columns.saturating_sub(LABEL_COLUMNS + LEVEL_COLUMNS);
            line.push_span(format!("  {}", "━".repeat((share * room as f64) as usize)).fg(colour));
        }
        line
    };
    let removed = channel.hum_removed_rms.map(|rms| format!(", hum removed {} dB", level_db(Some(rms))));
    let title =
        format!("{} (of {}){}", label(channel), screen.status.channels.len(), removed.unwrap_or_default());
    vec![
        labelled("channel", &title),
        meter("before", channel.input, BEFORE),
        meter("after", channel.output, AFTER),
    ]
}

fn draw_spectra(frame: &mut Frame, area: Rect, spectra: &Spectra, span_hz: f64) {
    // Braille has two dots across a cell.
    let [before, after] = spectra.traces(2 * usize::from(area.width));
    let trace = |points, colour: Color| {
        Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).fg(colour).data(points)
    };
    let axis = |[low, high]: [f64; 2], unit: &str| {
        Axis::default()
            .bounds([low, high])
            .labels([low, (low + high) / 2.0, high].map(|at| format!("{at:.0} {unit}")))
    };
    let chart = Chart::new(vec![trace(&before, BEFORE), trace(&after, AFTER)]);
    frame
        .render_widget(chart.x_axis(axis([0.0, span_hz], "Hz")).y_axis(axis(spectra.scale_db(), "dB")), area);
}
