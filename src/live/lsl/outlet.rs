//! A stream as a sink.

use std::time::Duration;

use tracing::info;

use super::Element;
use super::discovery::{ID_PREFIX, OwnStream};
use super::liblsl::{Liblsl, Outlet, Precision};
use crate::failure::{Cause, Failure, Result};
use crate::spec::LslOutputSpec;
use crate::stream::{Block, Sink, Source};
use crate::track::{Role, Track};

/// liblsl drops what it has not yet sent when an outlet closes, and cannot be asked to wait.
const LINGER: Duration = Duration::from_millis(100);

struct LslSink {
    lsl: &'static Liblsl,
    outlet: Outlet,
    _own: OwnStream,
    width: usize,
    rate_hz: f64,
    /// The delay that all signals have in common, by which the timestamps go back.
    shift_s: f64,
    timestamps: Vec<f64>,
}

/// Where `source` is a stream too, its metadata is kept.
pub fn create_outlet(
    spec: &LslOutputSpec,
    track: &Track,
    source: Option<&dyn Source>,
) -> Result<Box<dyn Sink>> {
    let lsl = Liblsl::load()?;
    let origin =
        match source.and_then(Source::native_header).and_then(|header| header.downcast_ref::<Element>()) {
            Some(info) => info,
            _ => &Element::default(),
        };
    let signals =
        track.channels.iter().filter(|channel| channel.role == Role::Signal || channel.history.filtered);
    let shift_samples = signals.map(|channel| channel.history.delay_samples).reduce(f64::min).unwrap_or(0.0);
    let shift_s = shift_samples / track.rate_hz;

    let mut info = identity(spec, origin);
    let mut desc = origin.desc_for(track, shift_samples);
    let mut provenance = Element::new("latticed", "");
    provenance.set("source_name", origin.value("name"));
    provenance.set("source_id", origin.value("source_id"));
    provenance.set("delay_removed", shift_s);
    desc.children.push(provenance);
    info.children.push(desc);

    // Whole numbers would round the filtered signal, so they become floats that hold them.
    let is_audio = source.is_none_or(|source| source.sample_type().is_some());
    let is_single = is_audio || matches!(origin.value("channel_format"), "float32" | "int16" | "int8");
    let precision = if is_single { Precision::Single } else { Precision::Double };
    let (width, rate_hz) = (track.channels.len(), track.rate_hz);
    let outlet = lsl.outlet(&info, width, rate_hz, precision)?;
    let own = OwnStream::new(outlet.info().unwrap_or_default().value("uid"));
    info!("sending the LSL stream {:?} with source_id {:?}", info.value("name"), info.value("source_id"));
    Ok(Box::new(LslSink { lsl, outlet, _own: own, width, rate_hz, shift_s, timestamps: Vec::new() }))
}

/// The name, type and source id. The id is the same at each start, which lets receivers recover.
fn identity(spec: &LslOutputSpec, origin: &Element) -> Element {
    let name = spec.name.clone().unwrap_or_else(|| match origin.value("name") {
        "" => "latticed".to_owned(),
        name => format!("{name}-latticed"),
    });
    let mut info = Element::new("info", "");
    info.set("type", spec.content_type.as_deref().unwrap_or(origin.value("type")));
    info.set(
        "source_id",
        spec.source_id.clone().unwrap_or_else(|| format!("{ID_PREFIX}{name}:{}", origin.value("source_id"))),
    );
    info.set("name", name);
    info
}

impl Sink for LslSink {
    fn write(&mut self, block: &Block) -> Result<()> {
        let (samples, stamped) = (&block.tracks[0], &block.extras.timestamps);
        let frames = samples.len() / self.width;
        let now_s = self.lsl.now_s();
        // Without stamps of its own, a block's last frame is taken to have just been sampled.
        let time_s = |frame: usize| {
            stamped.get(frame).copied().unwrap_or(now_s - (frames - 1 - frame) as f64 / self.rate_hz)
        };
        self.timestamps.clear();
        self.timestamps.extend((0..frames).map(|frame| time_s(frame) - self.shift_s));
        if frames == 0 || self.outlet.push(samples, &self.timestamps) {
            return Ok(());
        }
        Err(Failure::new(Cause::Io, "liblsl has refused the frames for the output stream"))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        std::thread::sleep(LINGER);
        Ok(())
    }
}
