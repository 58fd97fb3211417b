//! Routes each designed stage to its channels, and describes the channels that come out.

use std::collections::BTreeSet;

use super::stages::check_rate;
use crate::design::DesignError;
use crate::dsp::Pipeline;
use crate::spec::{ChannelRef, ErrorKind, Spec, SpecError, StageKind, StageSpec, unknown};
use crate::track::{Channel, MAX_CHANNELS, Role, Track};

/// A pipeline for one track, and the track that it puts out.
#[derive(Clone, Debug)]
pub struct Routed<P = Pipeline> {
    pub pipeline: P,
    #[cfg(feature = "cli")]
    pub input: Track,
    #[cfg(feature = "cli")]
    pub output: Track,
    #[cfg(feature = "cli")]
    pub warnings: Vec<String>,
    /// The indices of the input channels that are differentiated with no `wrap`.
    #[cfg(feature = "cli")]
    pub differentiated: Vec<usize>,
    /// The indices of the output channels that a `hum` stage has cleaned, so not its reference.
    #[cfg(feature = "cli")]
    pub hum_channels: Vec<usize>,
}

/// A kind of pipeline: the causal one, or that for whole recordings.
pub trait Routable: Sized {
    type Filter;

    fn design(kind: &StageKind, rate_hz: f64) -> Result<Planned<Self::Filter>, DesignError>;

    fn assemble(
        input: &Track,
        outputs: usize,
        stages: Vec<Placed<Self::Filter>>,
        warnings: &[String],
    ) -> Self;
}

/// A stage's design at one rate.
pub struct Planned<F> {
    pub filter: F,
    pub delay_samples: f64,
    pub warnings: Vec<String>,
}

/// A filter, and the indices in a frame that it reads and writes.
pub struct Placed<F> {
    pub filter: F,
    pub reads: Vec<usize>,
    pub writes: Vec<usize>,
    /// The place in `reads` of a channel that carries the mains.
    pub reference: Option<usize>,
    pub wrap: Option<f64>,
}

/// What one track has been given so far.
struct TrackPlan<F> {
    stages: Vec<Placed<F>>,
    warnings: Vec<String>,
    differentiated: Vec<usize>,
    hum_channels: BTreeSet<usize>,
}

#[cfg(feature = "cli")]
impl<F> TrackPlan<F> {
    fn differentiated_without_wrap(&self, inputs: usize) -> Vec<usize> {
        // What a stage has unwrapped, a later one differentiates again without need of `wrap`.
        let unwrapped = |index: &usize| {
            self.stages.iter().any(|stage| stage.wrap.is_some() && stage.writes.contains(index))
        };
        (0..inputs).filter(|index| self.differentiated.contains(index) && !unwrapped(index)).collect()
    }
}

/// Designs and routes for a source of several tracks. A stage is designed only at the rates where it has channels.
pub fn route_for<P: Routable>(spec: &Spec, inputs: &[Track]) -> Result<Vec<Routed<P>>, SpecError> {
    route(spec, inputs, |index, rate_hz| P::design(&spec.stages[index].kind, rate_hz))
}

pub(super) fn route<P: Routable>(
    spec: &Spec,
    inputs: &[Track],
    design: impl Fn(usize, f64) -> Result<Planned<P::Filter>, DesignError>,
) -> Result<Vec<Routed<P>>, SpecError> {
    inputs.iter().try_for_each(|track| check_stream(track.rate_hz, track.channels.len()))?;
    let mut tracks = inputs.to_vec();
    let empty = |_| TrackPlan {
        stages: Vec::new(),
        warnings: Vec::new(),
        differentiated: Vec::new(),
        hum_channels: BTreeSet::new(),
    };
    let mut plans: Vec<_> = inputs.iter().map(empty).collect();
    for (index, stage) in spec.stages.iter().enumerate() {
        let mut add_stage = || {
            let selection = Selection::new(stage, &tracks)?;
            let mut next_number = all_channels(&tracks).map(|channel| channel.number).max().unwrap_or(0) + 1;
            let selected = tracks.iter().filter(|track| !selection.indices(track).is_empty());
            let fastest_hz = selected.map(|track| track.rate_hz).fold(0.0, f64::max);
            for (track, plan) in tracks.iter_mut().zip(&mut plans) {
                let reads = selection.indices(track);
                if !reads.is_empty() {
                    let designed = match design(index, track.rate_hz) {
                        // A sleep recording has oximetry at 1 Hz beside its EEG, which nobody means to filter.
                        Err(error) if stage.channels.is_none() && track.rate_hz < fastest_hz => {
                            let (kind, rate_hz) = (stage.kind.name(), track.rate_hz);
                            plan.warnings.push(format!(
                                "the {kind} stage skips the channels at {rate_hz} Hz: {error}"
                            ));
                            continue;
                        }
                        designed => designed?,
                    };
                    let writes =
                        describe_output(&stage.kind, designed.delay_samples, track, &reads, &mut next_number);
                    if matches!(stage.kind, StageKind::Hum(_)) {
                        plan.hum_channels.extend(&writes);
                    }
                    let mut placed =
                        Placed { filter: designed.filter, reads, writes, reference: None, wrap: None };
                    if let Some(number) = selection.reference {
                        placed.add_reference(number, track)?;
                    }
                    if let StageKind::Derivative(derivative) = &stage.kind {
                        placed.wrap = derivative.wrap;
                        plan.differentiated.extend(placed.reads.iter().filter(|_| derivative.wrap.is_none()));
                    }
                    plan.stages.push(placed);
                    plan.warnings.extend(designed.warnings);
                }
            }
            Ok(())
        };
        add_stage().map_err(|error| spec.stage_error(index, error))?;
        tracks.iter().try_for_each(|track| check_width(track.channels.len()))?;
    }
    let routed = inputs.iter().zip(tracks).zip(plans).map(|((input, output), plan)| Routed {
        #[cfg(feature = "cli")]
        differentiated: plan.differentiated_without_wrap(input.channels.len()),
        #[cfg(feature = "cli")]
        hum_channels: plan.hum_channels.into_iter().collect(),
        pipeline: P::assemble(input, output.channels.len(), plan.stages, &plan.warnings),
        #[cfg(feature = "cli")]
        input: input.clone(),
        #[cfg(feature = "cli")]
        output,
        #[cfg(feature = "cli")]
        warnings: plan.warnings,
    });
    Ok(routed.collect())
}

pub fn check_stream(rate_hz: f64, channels: usize) -> Result<(), SpecError> {
    check_rate(rate_hz).and(check_width(channels))
}

pub(super) fn check_width(channels: usize) -> Result<(), SpecError> {
    if (1..=MAX_CHANNELS).contains(&channels) {
        return Ok(());
    }
    Err(SpecError::new(ErrorKind::Stream, format!("{channels} channels: there must be 1 to {MAX_CHANNELS}")))
}

fn all_channels(tracks: &[Track]) -> impl Iterator<Item = &Channel> {
    tracks.iter().flat_map(|track| &track.channels)
}

/// The numbers of the channels that a stage filters, and of its reference.
struct Selection {
    numbers: Vec<usize>,
    reference: Option<usize>,
}

impl Selection {
    fn new(stage: &StageSpec, tracks: &[Track]) -> Result<Self, DesignError> {
        let reference = match &stage.kind {
            StageKind::Hum(hum) => hum.reference.as_ref().map(|wanted| find("reference", wanted, tracks)),
            _ => None,
        };
        let reference = reference.transpose()?.map(|numbers| numbers[0]);
        let mut numbers = match &stage.channels {
            Some(listed) => listed
                .iter()
                .map(|wanted| find("channels", wanted, tracks))
                .collect::<Result<Vec<_>, _>>()?
                .concat(),
            None => all_channels(tracks).filter(|c| c.role == Role::Signal).map(|c| c.number).collect(),
        };
        numbers.retain(|&number| Some(number) != reference);
        if numbers.is_empty() {
            return Err(DesignError::new(
                "channels",
                "no channel is left to filter: list some in `channels`",
            ));
        }
        numbers.sort_unstable();
        Ok(Self { numbers, reference })
    }

    fn indices(&self, track: &Track) -> Vec<usize> {
        (0..track.channels.len())
            .filter(|&i| self.numbers.binary_search(&track.channels[i].number).is_ok())
            .collect()
    }
}

/// The numbers of the channels that `wanted` matches: at least one, and more where a name repeats.
fn find(key: &'static str, wanted: &ChannelRef, tracks: &[Track]) -> Result<Vec<usize>, DesignError> {
    let matches = |channel: &&Channel| match wanted {
        ChannelRef::Number(number) => channel.number == number.get(),
        ChannelRef::Name(name) => [channel.name.trim(), channel.name_without_unit()]
            .iter()
            .any(|own| !own.is_empty() && own.to_lowercase() == name.trim().to_lowercase()),
    };
    let found: Vec<&Channel> = all_channels(tracks).filter(matches).collect();
    if let Some(text) = found.iter().find(|channel| channel.role == Role::Text) {
        return Err(DesignError::new(key, format!("{} holds text, not samples", text.label())));
    }
    if !found.is_empty() {
        return Ok(found.iter().map(|channel| channel.number).collect());
    }
    let last = all_channels(tracks).map(|channel| channel.number).max().unwrap_or(0);
    let names: Vec<&str> =
        all_channels(tracks).map(|c| c.name.as_str()).filter(|name| !name.is_empty()).collect();
    let message = match wanted {
        ChannelRef::Number(number) => format!("there is no channel {number}: the input has 1 to {last}"),
        ChannelRef::Name(name) if names.is_empty() => {
            format!("there is no channel `{name}`: the input has no names, so use a number from 1 to {last}")
        }
        ChannelRef::Name(name) => unknown("channel", name, names),
    };
    Err(DesignError::new(key, message))
}

/// Records in `track` what a stage does to the channels that it reads, and returns the indices that it writes.
fn describe_output(
    kind: &StageKind,
    delay_samples: f64,
    track: &mut Track,
    reads: &[usize],
    next_number: &mut usize,
) -> Vec<usize> {
    let write = |&index: &usize| {
        let mut channel = track.channels[index].clone();
        channel.history.filtered = true;
        channel.prefiltering.push(prefiltering(kind, track.rate_hz));
        channel.history.rescaled |=
            !matches!(kind, StageKind::Hum(_) | StageKind::Notch(_) | StageKind::Lowpass(_));
        channel.history.delay_samples += delay_samples;
        if let StageKind::Derivative(derivative) = kind {
            let nth = derivative.nth();
            if derivative.unity_at.is_none() {
                channel.unit = per_second(&channel.unit, nth);
            }
            if derivative.append {
                channel.name = match channel.name_without_unit() {
                    "" => format!("ch{}_d{nth}", channel.number),
                    base if base == channel.name => format!("{base}_d{nth}"),
                    base => format!("{base}_d{nth} ({})", channel.unit),
                };
                channel.history.derived_from.get_or_insert(channel.number);
                channel.number = *next_number;
                *next_number += 1;
                track.channels.push(channel);
                return track.channels.len() - 1;
            }
        }
        track.channels[index] = channel;
        index
    };
    reads.iter().map(write).collect()
}

/// In the notation of EDF+ where it has one, such as `HP:0.1Hz`.
fn prefiltering(kind: &StageKind, rate_hz: f64) -> String {
    match kind {
        StageKind::Hum(hum) => hum.mains.0.map_or("N:hum".into(), |hz| format!("N:{hz}Hz hum")),
        StageKind::Notch(notch) => {
            let bands = notch.request(rate_hz).map(|(request, _)| request.bands).unwrap_or_default();
            let named =
                bands.iter().take(3).map(|band| format!("N:{}Hz", (band.centre_hz * 1e3).round() / 1e3));
            named
                .chain((bands.len() > 3).then(|| format!("+{}", bands.len() - 3)))
                .collect::<Vec<_>>()
                .join(" ")
        }
        StageKind::Highpass(highpass) => format!("HP:{}Hz", highpass.cutoff),
        StageKind::Lowpass(lowpass) => format!("LP:{}Hz", lowpass.cutoff),
        StageKind::Derivative(_) | StageKind::Gain(_) => kind.name().to_owned(),
    }
}

fn per_second(unit: &str, nth: u32) -> String {
    match (unit, nth) {
        ("", _) => String::new(),
        (_, 1) => format!("{unit}/s"),
        _ => format!("{unit}/s^{nth}"),
    }
}

impl<F> Placed<F> {
    fn add_reference(&mut self, number: usize, track: &Track) -> Result<(), DesignError> {
        let index = track.channels.iter().position(|channel| channel.number == number).ok_or_else(|| {
            let message = format!(
                "the reference is not sampled at {} Hz: list in `channels` only those at its rate",
                track.rate_hz
            );
            DesignError::new("reference", message)
        })?;
        self.reference = Some(self.reads.len());
        self.reads.push(index);
        self.writes.push(index);
        Ok(())
    }
}
