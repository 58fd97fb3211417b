//! Decides the header of an output, once all its samples have been seen.

use tracing::{info, warn};

use super::annotations::{GAP_TEXT, Gaps, Lists, MAX_GAPS};
use super::header::{EdfSignal, LABEL, PREFILTERING, UNIT};
use super::scale::Scale;
use super::spool::{ChannelStatistics, Spool};
use super::{EdfHeader, timing};
use crate::formats::metadata::Metadata;
use crate::formats::resolution::LEAST_STEPS;
use crate::stream::SampleType;
use crate::track::{Channel, Role, Track};

pub struct Plan {
    pub header: EdfHeader,
    /// One for each signal of the header.
    pub contents: Vec<Content>,
    pub records: u64,
    pub lists: Lists,
}

#[derive(Clone, Copy)]
pub enum Content {
    Samples {
        track: usize,
        channel: usize,
    },
    /// So many bytes of the source's annotations.
    Annotations(usize),
    /// The annotations of a new file.
    Lists,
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
    pub fn following(&self, original: &EdfHeader) -> Plan {
        let mut header = original.clone();
        if self.width != original.width {
            header.set_width(self.width);
        }
        let mut contents = Vec::new();
        for signal in &mut header.signals {
            let bytes = signal.samples * original.width.bytes();
            contents.push(Content::Annotations(bytes));
            if signal.is_annotations() && self.width != original.width {
                *signal = EdfSignal::annotations(bytes, self.width);
            }
        }
        for (channel, statistics, content) in self.channels() {
            let index = channel.history.derived_from.unwrap_or(channel.number) - 1;
            let signal = self.revised(&original.signals[index], original.width, channel, statistics);
            if channel.history.derived_from.is_some() {
                header.signals.push(signal);
                contents.push(content);
            } else {
                (header.signals[index], contents[index]) = (signal, content);
            }
        }
        let record_frames = original.signals[self.tracks[0].channels[0].number - 1].samples as u64;
        Plan { header, contents, records: self.spools[0].frames() / record_frames, lists: Lists::default() }
    }

    /// A new header: plain EDF or BDF, or their `+` form if there is anything to annotate.
    pub fn fresh(&self, gaps: &mut Gaps, metadata: Metadata) -> Plan {
        // Tracks at several rates are cut at the instants that they share.
        let (multiples, length) = self.shared_instants();
        let multiple = |track: usize| multiples[track];
        let rate_hz = self.tracks[0].rate_hz / multiple(0) as f64;
        let samples =
            self.tracks.iter().enumerate().map(|(i, track)| multiple(i) * track.channels.len() as u64);
        let timing = timing::choose(rate_hz, length, samples.sum());
        let records = length.div_ceil(timing.frames);
        self.mark_padding(gaps, length, records * timing.frames, rate_hz);

        let Metadata { start_s, date, mut annotations } = metadata;
        annotations.extend(gaps.annotations());
        let start_s = start_s.unwrap_or(0.0);
        let lists = Lists { annotations, records, record_seconds: timing.seconds, offset_s: start_s.fract() };
        let mut header = EdfHeader::anonymous(self.width, timing.seconds, lists.are_needed());
        header.set_start(start_s as u32, date);
        let mut contents = Vec::new();
        for (channel, statistics, content) in self.channels() {
            if let Content::Samples { track, .. } = content
                && !matches!((channel.role, channel.history.filtered), (Role::Time | Role::Text, false))
            {
                let mut signal = EdfSignal::blank((multiple(track) * timing.frames) as usize, self.width);
                signal.fields.set(LABEL, label(channel));
                signal.fields.set(UNIT, unit(self.name, channel));
                signal.fields.set(PREFILTERING, prefiltering("", channel));
                signal.set_scale(self.fitted(channel, statistics));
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
        if lists.are_needed() {
            let longest = (0..records).map(|index| lists.of_record(index).len()).max();
            header.signals.push(EdfSignal::annotations(longest.unwrap_or(0), self.width));
            contents.push(Content::Lists);
        }
        Plan { header, contents, records, lists }
    }

    /// How many frames each track has from one shared instant to the next, and how many such spans hold them all.
    fn shared_instants(&self) -> (Vec<u64>, u64) {
        let rates_hz: Vec<f64> = self.tracks.iter().map(|track| track.rate_hz).collect();
        let (multiples, error) = timing::multiples(&rates_hz);
        if error > timing::NEGLIGIBLE {
            warn!(
                "{}: no record holds all the rates exactly, so one is off by {:.1e} of itself",
                self.name, error
            );
        }
        let lengths =
            self.spools.iter().zip(&multiples).map(|(spool, &multiple)| spool.frames().div_ceil(multiple));
        let length = lengths.max().unwrap_or(0);
        if self.spools.iter().zip(&multiples).any(|(spool, multiple)| spool.frames() < length * multiple) {
            warn!("{}: the signals differ in length, so the shorter ones repeat their last value", self.name);
        }
        (multiples, length)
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
    fn channels(&self) -> Vec<(&Channel, &ChannelStatistics, Content)> {
        let mut all = Vec::new();
        for (track, spool) in self.spools.iter().enumerate() {
            let channels = self.tracks[track].channels.iter().enumerate();
            all.extend(
                channels
                    .map(|(channel, c)| (c, spool.statistics(channel), Content::Samples { track, channel })),
            );
        }
        all.sort_by_key(|(channel, ..)| channel.number);
        all
    }

    fn revised(
        &self,
        original: &EdfSignal,
        old_width: SampleType,
        channel: &Channel,
        statistics: &ChannelStatistics,
    ) -> EdfSignal {
        let mut signal = original.clone();
        let history = channel.history;
        if history.derived_from.is_some() {
            signal.fields.set(LABEL, label(channel));
        }
        if history.rescaled && channel.unit != original.fields.text(UNIT) {
            signal.fields.set(UNIT, unit(self.name, channel));
        }
        if history.filtered {
            signal.fields.set(PREFILTERING, prefiltering(&original.fields.text(PREFILTERING), channel));
        }
        let keeps_scale = if history.filtered {
            !history.rescaled
                && self.width == old_width
                && original.scale.holds(statistics.range(), self.width)
        } else {
            self.width.bytes() >= old_width.bytes()
        };
        if !keeps_scale {
            signal.set_scale(self.fitted(channel, statistics));
        }
        signal
    }

    fn fitted(&self, channel: &Channel, statistics: &ChannelStatistics) -> Scale {
        let exact = Scale::whole(statistics.range(), self.width).filter(|_| !statistics.has_fractions);
        exact.unwrap_or_else(|| {
            let scale = Scale::spanning(statistics.range(), self.width);
            if channel.role != Role::Signal && !channel.history.filtered {
                warn!("{}: {} is rounded to steps of {:.2e}", self.name, channel.label(), scale.step());
            } else if statistics.typical_span().is_some_and(|span| span < LEAST_STEPS * scale.step().abs()) {
                let [low, high] = statistics.range();
                let remedy = if self.width == SampleType::S16 { "write BDF (.bdf), which has 24 bits" } else { "write .csv or .wav" };
                warn!(
                    "{}: {} ranges from {low:.4e} to {high:.4e}, so it is rounded to steps of {:.2e}, which ruins most of it: {remedy}",
                    self.name,
                    channel.label(),
                    scale.step()
                );
            }
            scale
        })
    }
}

/// A long name loses its middle, since its end tells the side, the number or that it is a derivative.
pub fn label(channel: &Channel) -> String {
    const END_CHARS: usize = 6;
    match ascii(channel.name.trim()) {
        name if name.is_empty() => format!("ch{}", channel.number),
        name if name.len() <= LABEL.len() => name,
        name => format!("{}~{}", &name[..LABEL.len() - END_CHARS - 1], &name[name.len() - END_CHARS..]),
    }
}

/// What the recorder did and then what the stages did. MNE takes the last `HP:` and `LP:` for the band's edges,
/// so the stages come first if they would widen it. An `earlier` text that leaves no room is cut.
pub fn prefiltering(earlier: &str, channel: &Channel) -> String {
    let ours = channel.prefiltering.join(" ");
    let hz = |text: &str, key: &str| {
        let rest = text.split_once(key)?.1.trim_start();
        rest[..rest.find(|letter: char| !letter.is_ascii_digit() && letter != '.').unwrap_or(rest.len())]
            .parse::<f64>()
            .ok()
    };
    let widens = |key: &str, sign: f64| {
        hz(&ours, key).zip(hz(earlier, key)).is_some_and(|(new, old)| sign * new < sign * old)
    };
    let kept: String =
        ascii(earlier).chars().take(PREFILTERING.len().saturating_sub(ours.len() + 1)).collect();
    let parts = if widens("HP:", 1.0) || widens("LP:", -1.0) { [ours, kept] } else { [kept, ours] };
    parts.join(" ").trim().to_owned()
}

/// Readers know a volt only as `V`, with `m` or `u` before it.
pub fn unit(file: &str, channel: &Channel) -> String {
    let short = [
        ("microvolts", "uV"),
        ("microvolt", "uV"),
        ("millivolts", "mV"),
        ("millivolt", "mV"),
        ("volts", "V"),
    ];
    let mut unit = short.iter().fold(ascii(&channel.unit), |unit, (long, short)| unit.replace(long, short));
    if unit.len() > UNIT.len() {
        unit = unit.replace("degrees", "deg").replace("degree", "deg").replace(['^', ' '], "");
    }
    if unit.len() > UNIT.len() {
        warn!("{file}: the unit of {}, {unit}, is cut to 8 characters", channel.label());
    }
    unit
}

fn ascii(text: &str) -> String {
    let text = text.replace(['µ', 'μ'], "u").replace('°', "deg").replace('²', "^2").replace('Ω', "Ohm");
    text.replace(|letter| !(' '..='~').contains(&letter), "_")
}
