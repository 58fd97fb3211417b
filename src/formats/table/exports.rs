//! What some recorders say above a table in forms of their own, which no general rule would find.

use memchr::memmem;
use serde_json::Value;

use super::cells::next_line;
use crate::track::Role;

/// Names of columns that stand in a comment, in a form of the recorder's own.
#[derive(Debug)]
pub struct Listed {
    /// With the role, where the recorder states it.
    pub columns: Vec<(String, Option<Role>)>,
    /// Where in the header another name would go.
    pub end: usize,
    pub is_json: bool,
}

/// The names of all `width` columns.
pub fn listed_columns(header: &[u8], width: usize) -> Option<Listed> {
    let biosppy = || tabbed(header, b"# Labels:=");
    let listed = open_signals(header).or_else(biosppy).or_else(|| titled(header, width));
    listed.filter(|listed| listed.columns.len() == width)
}

/// A JSON object with an entry for each device. Of its `column`s, those with a `label` are the sensors.
fn open_signals(header: &[u8]) -> Option<Listed> {
    let start = memmem::find(header, b"# {")? + 2;
    let line = &header[start..next_line(header, start)?];
    let json: Value = serde_json::from_str(&String::from_utf8_lossy(line)).ok()?;
    let mut devices: Vec<&Value> = json.as_object()?.values().collect();
    devices.sort_by_key(|device| device["position"].as_u64());
    let mut columns = Vec::new();
    for device in devices {
        let names = device["column"].as_array()?;
        let first_sensor = names.len().saturating_sub(device["label"].as_array()?.len());
        for (index, name) in names.iter().enumerate() {
            let name = name.as_str()?;
            let is_digital =
                index < first_sensor && matches!(name, "DI" | "I1" | "I2" | "I3" | "I4" | "O1" | "O2");
            columns.push((name.to_owned(), is_digital.then_some(Role::Marker)));
        }
    }
    let list = memmem::rfind(line, b"\"column\"")?;
    Some(Listed { columns, end: start + list + memchr::memchr(b']', &line[list..])?, is_json: true })
}

/// The names after `key`, with tabs between them.
fn tabbed(header: &[u8], key: &[u8]) -> Option<Listed> {
    let start = memmem::find(header, key)? + key.len();
    let labels = header[start..next_line(header, start)?].trim_ascii_end();
    let columns =
        String::from_utf8_lossy(labels).split('\t').map(|name| (name.trim().to_owned(), None)).collect();
    Some(Listed { columns, end: start + labels.len(), is_json: false })
}

/// The list of LabChart or Qualisys, which leaves out the columns of time.
fn titled(header: &[u8], width: usize) -> Option<Listed> {
    let mut listed = tabbed(header, b"ChannelTitle=\t").or_else(|| tabbed(header, b"CHANNEL_NAMES\t"))?;
    let unnamed = width.checked_sub(listed.columns.len()).filter(|&count| count <= 2)?;
    listed.columns.splice(..0, std::iter::repeat_n((String::new(), None), unnamed));
    Some(listed)
}

/// The rate of an export that gives it without a telling key: Vicon as a line of its own above `Frame` and
/// `Sub Frame`, Qualisys as `FREQUENCY`, and EyeLink within its `SAMPLES` line.
pub fn unlabelled_rate_hz(header: &str) -> Option<f64> {
    let mut lines = header.split(['\n', '\r']).map(|line| line.trim_matches([',', ';', '\t', '"', ' ']));
    let figure = match header {
        // An earlier section, such as a few events, may be part of the header.
        _ if header.to_lowercase().replace([' ', '_', '\u{a0}'], "").contains("subframe") => {
            lines.rfind(|line| line.parse::<f64>().is_ok())?
        }
        _ if header.contains("NO_OF_") => lines.find_map(|line| line.strip_prefix("FREQUENCY"))?,
        _ => lines.find_map(|line| line.strip_prefix("SAMPLES\t")?.split_once("\tRATE\t"))?.1,
    };
    figure.split_whitespace().next()?.parse().ok().filter(|rate: &f64| rate.is_normal())
}
