//! A stream as an output.

use std::time::{Duration, Instant};

use tracing::info;

use super::description::Element;
use super::discovery::{ID_PREFIX, OwnStream};
use super::liblsl::{Liblsl, Outlet, Precision};
use super::timestamps::Timestamps;
use crate::failure::{Cause, Failure, Result};
use crate::live::writer::Writer;
use crate::spec::LslOutputSpec;
use crate::stream::{Block, Source};
use crate::track::{Role, Track};

/// liblsl drops what it has not yet sent when an outlet closes, and cannot be asked to wait.
const LINGER: Duration = Duration::from_millis(100);
/// A receiver gets nothing that was sent before it connected. So a stream that replaces another holds its frames
/// until the first receiver has found it and the others have had a moment, but no longer than the limit.
const HOLD_LIMIT: Duration = Duration::from_secs(10);
const HOLD_FOR_OTHERS: Duration = Duration::from_millis(500);

struct LslWriter {
    lsl: &'static Liblsl,
    spec: LslOutputSpec,
    /// The `<info>` of the input, if that is a stream.
    origin: Option<Element>,
    is_stamped: bool,
    precision: Precision,
    /// `None` only if a new stream could not be made.
    published: Option<(Outlet, OwnStream)>,
    track: Track,
    clock: Timestamps,
    /// The frames that are yet to be sent, and their timestamps.
    samples: Vec<f64>,
    stamps: Vec<f64>,
    held_until: Option<Instant>,
}

/// Where `source` is a stream too, its metadata is kept. Unless it `is_stamped` by LSL's clock, frames are counted.
pub fn create_outlet(
    spec: &LslOutputSpec,
    track: &Track,
    source: Option<&dyn Source>,
    is_stamped: bool,
) -> Result<Box<dyn Writer>> {
    let origin = source.and_then(Source::native_header).and_then(|header| header.downcast_ref::<Element>());
    // Whole numbers would round the filtered signal, so they become floats that hold them.
    let is_audio = source.is_none_or(|source| source.sample_type().is_some());
    let is_narrow =
        origin.is_some_and(|info| matches!(info.value("channel_format"), "float32" | "int16" | "int8"));
    let mut writer = LslWriter {
        lsl: Liblsl::load()?,
        spec: spec.clone(),
        origin: origin.cloned(),
        precision: if is_audio || is_narrow { Precision::Single } else { Precision::Double },
        is_stamped,
        published: None,
        track: track.clone(),
        clock: Timestamps::new(track.rate_hz),
        samples: Vec::new(),
        stamps: Vec::new(),
        held_until: None,
    };
    writer.publish()?;
    Ok(Box::new(writer))
}

/// The delay that all signals have in common, by which the timestamps go back.
fn shift_samples(track: &Track) -> f64 {
    let signals =
        track.channels.iter().filter(|channel| channel.role == Role::Signal || channel.history.filtered);
    signals.map(|channel| channel.history.delay_samples).reduce(f64::min).unwrap_or(0.0)
}

impl LslWriter {
    fn desc(&self, track: &Track) -> Element {
        let mut desc = self.origin.clone().unwrap_or_default().desc_for(track, shift_samples(track));
        if self.spec.unit_exponents {
            desc.state_units_as_exponents();
        }
        desc
    }

    /// The source id is the same at each start, which lets receivers recover.
    fn publish(&mut self) -> Result<()> {
        let (spec, origin) = (&self.spec, &self.origin.clone().unwrap_or_default());
        let name = spec.name.clone().unwrap_or_else(|| match origin.value("name") {
            "" => "latticed".to_owned(),
            name => format!("{name}-latticed"),
        });
        let id = spec
            .source_id
            .clone()
            .unwrap_or_else(|| format!("{ID_PREFIX}{name}:{}", origin.value("source_id")));
        let (mut info, mut desc, mut provenance) =
            (Element::new("info", ""), self.desc(&self.track), Element::new("latticed", ""));
        provenance.set("source_name", origin.value("name"));
        provenance.set("source_id", origin.value("source_id"));
        provenance.set("delay_removed", shift_samples(&self.track) / self.track.rate_hz);
        desc.children.push(provenance);
        info.set("type", spec.content_type.as_deref().unwrap_or(origin.value("type")));
        info.set("source_id", &id);
        info.set("name", &name);
        info.children.push(desc);
        let outlet = self.lsl.outlet(&info, self.track.channels.len(), self.track.rate_hz, self.precision)?;
        let own = OwnStream::new(outlet.info().unwrap_or_default().value("uid"));
        info!("sending the LSL stream {name:?} with source_id {id:?}");
        self.published = Some((outlet, own));
        Ok(())
    }

    fn send(&mut self) -> Result<()> {
        let is_sent = self.stamps.is_empty()
            || self.published.as_ref().is_some_and(|(outlet, _)| outlet.push(&self.samples, &self.stamps));
        self.samples.clear();
        self.stamps.clear();
        if is_sent {
            Ok(())
        } else {
            Err(Failure::new(Cause::Io, "liblsl has refused the frames for the output stream"))
        }
    }

    fn has_receivers(&self) -> bool {
        self.published.as_ref().is_some_and(|(outlet, _)| outlet.has_receivers())
    }
}

impl Writer for LslWriter {
    fn write(&mut self, block: &Block) -> Result<()> {
        let (frames, counted) = (block.tracks[0].chunks_exact(self.track.channels.len()), &mut Vec::new());
        if !self.is_stamped {
            *counted = self.clock.count(frames.len(), self.lsl.now_s());
        }
        let stamps = if counted.is_empty() { &block.extras.timestamps } else { &*counted };
        // A receiver sees lost samples as the inlet did, by the timestamps. NaN would stay in its filters for good.
        let inserted = if self.origin.is_some() { &block.extras.offsets[..] } else { &[] };
        let shift_s = shift_samples(&self.track) / self.track.rate_hz;
        for (index, (frame, stamp)) in frames.zip(stamps).enumerate() {
            if inserted.binary_search(&index).is_err() {
                self.samples.extend(frame);
                self.stamps.push(self.clock.rising(stamp - shift_s));
            }
        }
        if self.held_until.is_some() && self.has_receivers() {
            self.held_until = self.held_until.min(Some(Instant::now() + HOLD_FOR_OTHERS));
        }
        self.held_until.take_if(|until| Instant::now() >= *until);
        if self.held_until.is_some() { Ok(()) } else { self.send() }
    }

    fn skip(&mut self, _: u64) -> Result<()> {
        self.clock.restart();
        Ok(())
    }

    /// A delay that all channels share is only in the timestamps. Anything else has been published, and takes a
    /// new stream.
    fn redescribe(&mut self, track: &Track) -> Result<()> {
        if self.track.is_described_like(track) {
            return Ok(());
        }
        let earlier = std::mem::replace(&mut self.track, track.clone());
        if self.desc(&earlier) == self.desc(track) {
            return Ok(());
        }
        if self.has_receivers() {
            self.held_until = Some(Instant::now() + HOLD_LIMIT);
            std::thread::sleep(LINGER);
        }
        // The old one goes first: a receiver that finds two streams of one source id takes neither.
        self.published = None;
        self.publish()
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.send().inspect(|()| std::thread::sleep(LINGER))
    }
}
