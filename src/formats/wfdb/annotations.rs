//! Annotation files in the MIT format, as PhysioNet's annot(5) describes them.

use std::collections::HashMap;

use crate::formats::metadata::Annotation;

/// The mnemonic of each standard code, from 0. A space is a code that has none.
const MNEMONICS: &[u8] = b" NLRaVFJASEj/Q~ | sT*D\"=pB^t+u?![]en@xf()r";
const NOTE: u16 = 22;
/// Codes that are no annotations: a long step in time, a number, subtype or channel, and the text of the last.
const SKIP: u16 = 59;
const FIELDS: std::ops::RangeInclusive<u16> = 60..=62;
const TEXT: u16 = 63;

/// Each annotation as its mnemonic and then any text. Time counts frames unless the file states its own resolution.
pub fn parse(mut bytes: &[u8], frame_rate_hz: f64) -> Vec<Annotation> {
    let mut found: Vec<(i64, u16, String)> = Vec::new();
    let mut time = 0i64;
    while let Some((&word, rest)) = bytes.split_first_chunk().filter(|(word, _)| **word != [0, 0]) {
        let (code, value) = (u16::from_le_bytes(word) >> 10, u16::from_le_bytes(word) & 0x3ff);
        let length = match code {
            SKIP => 4,
            TEXT => usize::from(value & 0xff).next_multiple_of(2),
            _ => 0,
        };
        let Some((extra, rest)) = rest.split_at_checked(length) else { break };
        match (code, extra, found.last_mut()) {
            (SKIP, &[c, d, a, b], _) => time += i64::from(i32::from_le_bytes([a, b, c, d])),
            (TEXT, _, Some((.., text))) => {
                *text = String::from_utf8_lossy(&extra[..usize::from(value & 0xff)])
                    .replace(char::is_control, " ")
                    .trim()
                    .to_owned();
            }
            _ if code == TEXT || FIELDS.contains(&code) => {}
            _ => {
                time += i64::from(value);
                found.push((time, code, String::new()));
            }
        }
        bytes = rest;
    }
    let (mut rate_hz, mut defined, mut is_defining) = (frame_rate_hz, HashMap::new(), false);
    // Notes at time 0 that begin with `##` describe the file.
    found.retain(|(time, code, text)| {
        if (*time, *code) != (0, NOTE) || !(is_defining || text.starts_with("## ")) {
            return *code != 0;
        }
        let mut words = text.split(' ');
        match (
            text.strip_prefix("## time resolution: "),
            words.next().and_then(|code| code.parse::<u16>().ok()),
        ) {
            (Some(rate), _) => {
                rate_hz = rate.parse().ok().filter(|rate: &f64| *rate > 1e-6).unwrap_or(rate_hz)
            }
            (_, Some(code)) => defined.extend(words.next().map(|mnemonic| (code, mnemonic.to_owned()))),
            _ => is_defining = text == "## annotation type definitions",
        }
        false
    });
    let annotation = |(time, code, text): (i64, u16, String)| {
        let standard = MNEMONICS
            .get(usize::from(code))
            .filter(|&&mnemonic| mnemonic != b' ')
            .map(|&mnemonic| char::from(mnemonic).to_string());
        let mnemonic = defined.get(&code).cloned().or(standard).unwrap_or_else(|| format!("[{code}]"));
        Annotation {
            onset_s: time as f64 / rate_hz,
            duration_s: None,
            text: format!("{mnemonic} {text}").trim_end().to_owned(),
        }
    };
    found.into_iter().map(annotation).collect()
}
