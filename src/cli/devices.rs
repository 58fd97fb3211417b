//! `latticed devices`

use crate::failure::Result;
use crate::live::{DeviceListing, HostListing, StreamListing, list_hosts, list_ports, list_streams};
use crate::report::{Align, Table};

/// List the hosts, devices, serial ports and LSL streams, spelt as a spec takes them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed devices")]
pub struct DevicesArgs {}

impl DevicesArgs {
    pub fn run(self) -> Result<()> {
        let sections: Vec<String> =
            list_hosts().iter().map(section).chain([serial_section(), lsl_section()]).collect();
        super::print(&sections.join("\n"))
    }
}

fn section(listing: &HostListing) -> String {
    let heading = format!("host = \"{}\"", listing.host.name());
    match &listing.devices {
        Err(failure) => format!("{heading}: {failure}\n"),
        Ok(devices) if devices.is_empty() => format!("{heading}: no devices\n"),
        Ok(devices) => {
            let mut table =
                Table::new([heading.as_str(), "use", "description"].map(|text| (text, Align::Left)));
            for device in devices {
                let key = format!("device = {}", toml::Value::from(device.id.as_str()));
                table.row([key.as_str(), directions(device), device.description.as_str()]);
            }
            table.to_string()
        }
    }
}

fn serial_section() -> String {
    const HEADING: &str = "kind = \"serial\"";
    let ports = list_ports();
    if ports.is_empty() {
        return format!("{HEADING}: no ports\n");
    }
    let mut table = Table::new([HEADING, "description"].map(|text| (text, Align::Left)));
    for port in ports {
        table.row([format!("path = {}", toml::Value::from(port.path)), port.description]);
    }
    table.to_string()
}

fn lsl_section() -> String {
    const HEADING: &str = "kind = \"lsl\"";
    match list_streams() {
        Err(failure) => format!("{HEADING}: {failure}\n"),
        Ok(streams) if streams.is_empty() => format!("{HEADING}: no streams\n"),
        Ok(streams) => {
            let mut table = Table::new([HEADING, "", "", "description"].map(|text| (text, Align::Left)));
            for stream in &streams {
                let keys = [
                    ("name", &stream.name),
                    ("type", &stream.content_type),
                    ("source_id", &stream.source_id),
                ];
                let [name, kind, id] = keys.map(|(key, value)| match value.as_str() {
                    "" => String::new(),
                    value => format!("{key} = {}", toml::Value::from(value)),
                });
                table.row([&name, &kind, &id, &describe(stream)].map(String::as_str));
            }
            table.to_string()
        }
    }
}

fn describe(stream: &StreamListing) -> String {
    let StreamListing { channels, format, host, .. } = stream;
    let rate = stream.rate_hz.map_or("irregular".to_owned(), |hz| format!("{hz} Hz"));
    format!("{channels} x {format}, {rate}, on {host}").replace(char::is_control, "?")
}

fn directions(device: &DeviceListing) -> &'static str {
    match (device.is_input, device.is_output) {
        (true, true) => "input, output",
        (true, false) => "input",
        (false, _) => "output",
    }
}
