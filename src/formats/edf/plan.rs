//! Decides the header of an output, once all its samples have been seen.

use tracing::{info, warn};

use super::annotations::{GAP_TEXT, Gaps, MAX_GAPS};
use super::header::{LABEL, Signal, UNIT};
use super::scale::Scale;
use super::spool::{Lane, Spool};
use super::{Header, timing};
use crate::stream::SampleType;
use crate::track::{Channel, Role, Track};

pub struct Plan {
    pub header: Header,
    /// One for each signal of the header.
    pub contents: Vec<Content>,
    pub records: u64,
}

#[derive(Clone, Copy)]
pub enum Content {
    Samples {
        track: usize,
        channel: usize,
    },
    /// So many bytes of the source's annotations.
    Annotations(usize),
    Gaps,
}

/// What has been collected for an output.
pub struct Planner<'a> {
    pub name: &'a str,
    pub width: SampleType,
    pub tracks: &'a [Track],
    pub spools: &'a [Spool],
}

impl Planner<'_> {
    /// The source's header, changed only where the result needs it. Appended channels come last.
    pub fn following(&self, original: &Header) -> Plan {
        let mut header = original.clone();
        if self.width != original.width {
            header.set_width(self.width);
        }
        let mut contents = Vec::new();
        for signal in &mut header.signals {
            let bytes = signal.samples * original.width.bytes();
            contents.push(Content::Annotations(bytes));
            if signal.is_annotations() && self.width != original.width {
                *signal = Signal::annotations(bytes, self.width);
            }
        }
        for (channel, lane, content) in self.channels() {
            let index = channel.history.derived_from.unwrap_or(channel.number) - 1;
            let signal = self.revised(&original.signals[index], original.width, channel, lane);
            if channel.history.derived_from.is_some() {
                header.signals.push(signal);
                contents.push(content);
            } else {
                (header.signals[index], contents[index]) = (signal, content);
            }
        }
        let record_frames = original.signals[self.tracks[0].channels[0].number - 1].samples as u64;
        Plan { header, contents, records: self.spools[0].frames() / record_frames }
    }

    /// A new header: plain EDF or BDF, or their `+` form if there are gaps to mark.
    pub fn fresh(&self, gaps: &mut Gaps) -> Plan {
        // Tracks at several rates are cut at the instants that they share.
        let length = self.spools.iter().map(Spool::frames).fold(0, gcd);
        let multiple = |track: usize| self.spools[track].frames() / length;
        let rate_hz = self.tracks[0].rate_hz / multiple(0) as f64;
        let samples =
            self.tracks.iter().enumerate().map(|(i, track)| multiple(i) * track.channels.len() as u64);
        let timing = timing::choose(rate_hz, length, samples.sum());
        let records = length.div_ceil(timing.frames);
        self.mark_padding(gaps, length, records * timing.frames, rate_hz);

        let mut header = Header::anonymous(self.width, timing.seconds, gaps.count() > 0);
        let mut contents = Vec::new();
        for (channel, lane, content) in self.channels() {
            if let Content::Samples { track, .. } = content
                && !matches!((channel.role, channel.history.filtered), (Role::Time | Role::Text, false))
            {
                let mut signal = Signal::blank((multiple(track) * timing.frames) as usize, self.width);
                signal.fields.set(LABEL, label(channel));
                signal.fields.set(UNIT, self.unit(channel));
                signal.set_scale(self.fitted(channel, lane));
                header.signals.push(signal);
                contents.push(content);
            } else {
                info!(
                    "{}: {} is left out, as the format holds no text or timestamps",
                    self.name,
                    channel.label()
                );
            }
        }
        if gaps.count() > 0 {
            let longest = (0..records).map(|index| gaps.record(index, records, timing.seconds).len()).max();
            header.signals.push(Signal::annotations(longest.unwrap_or(0), self.width));
            contents.push(Content::Gaps);
        }
        Plan { header, contents, records }
    }

    fn mark_padding(&self, gaps: &mut Gaps, length: u64, padded: u64, rate_hz: f64) {
        let (name, count) = (self.name, gaps.count());
        if count > 0 {
            let marked = if count > MAX_GAPS { format!("the first {MAX_GAPS}") } else { count.to_string() };
            warn!(
                "{name} cannot hold gaps: the value before each repeats, and {marked} are annotated {GAP_TEXT}"
            );
        }
        if padded > length {
            gaps.add([length, padded].map(|frames| frames as f64 / rate_hz));
            let added = padded - length;
            warn!(
                "{name} ends with {added} repeated frames, annotated {GAP_TEXT}, that fill its last record"
            );
        }
    }

    /// In the order of their numbers.
    fn channels(&self) -> Vec<(&Channel, &Lane, Content)> {
        let mut all = Vec::new();
        for (track, spool) in self.spools.iter().enumerate() {
            let channels = self.tracks[track].channels.iter().enumerate();
            all.extend(
                channels.map(|(channel, c)| (c, spool.lane(channel), Content::Samples { track, channel })),
            );
        }
        all.sort_by_key(|(channel, ..)| channel.number);
        all
    }

    fn revised(&self, original: &Signal, old_width: SampleType, channel: &Channel, lane: &Lane) -> Signal {
        let mut signal = original.clone();
        let history = channel.history;
        if history.derived_from.is_some() {
            signal.fields.set(LABEL, label(channel));
        }
        if history.rescaled && channel.unit != original.fields.text(UNIT) {
            signal.fields.set(UNIT, self.unit(channel));
        }
        let keeps_scale = if history.filtered {
            !history.rescaled && self.width == old_width && original.scale.holds(lane.range(), self.width)
        } else {
            self.width.bytes() >= old_width.bytes()
        };
        if !keeps_scale {
            signal.set_scale(self.fitted(channel, lane));
        }
        signal
    }

    fn fitted(&self, channel: &Channel, lane: &Lane) -> Scale {
        let exact = Scale::whole(lane.range(), self.width).filter(|_| !lane.has_fractions);
        exact.unwrap_or_else(|| {
            let scale = Scale::spanning(lane.range(), self.width);
            if channel.role != Role::Signal && !channel.history.filtered {
                warn!("{}: {} is rounded to steps of {:.2e}", self.name, channel.label(), scale.step());
            }
            scale
        })
    }

    fn unit(&self, channel: &Channel) -> String {
        let mut unit = ascii(&channel.unit);
        if unit.len() > UNIT.len() {
            unit = unit.replace("degrees", "deg").replace("degree", "deg").replace(['^', ' '], "");
        }
        if unit.len() > UNIT.len() {
            warn!("{}: the unit of {}, {unit}, is cut to 8 characters", self.name, channel.label());
        }
        unit
    }
}

/// A long name loses its middle, since its end tells the side, the number or that it is a derivative.
fn label(channel: &Channel) -> String {
    const END_CHARS: usize = 6;
    match ascii(channel.name.trim()) {
        name if name.is_empty() => format!("ch{}", channel.number),
        name if name.len() <= LABEL.len() => name,
        name => format!("{}~{}", &name[..LABEL.len() - END_CHARS - 1], &name[name.len() - END_CHARS..]),
    }
}

fn ascii(text: &str) -> String {
    let text = text.replace(['µ', 'μ'], "u").replace('°', "deg").replace('²', "^2").replace('Ω', "Ohm");
    text.replace(|letter| !(' '..='~').contains(&letter), "_")
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
