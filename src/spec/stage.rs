//! A `[[stage]]`: its kind, and the channels that it works on.

use super::table::TomlTable;
use super::{
    ButterworthSpec, ChannelRef, DerivativeSpec, GainSpec, HumSpec, NotchSpec, OneOrMany, SpecError,
};

#[derive(Clone, Debug, PartialEq)]
pub struct StageSpec {
    pub kind: StageKind,
    /// Left out: every signal.
    pub channels: Option<Vec<ChannelRef>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum StageKind {
    Hum(HumSpec),
    Notch(NotchSpec),
    Derivative(DerivativeSpec),
    Highpass(ButterworthSpec),
    Lowpass(ButterworthSpec),
    Gain(GainSpec),
}

impl StageSpec {
    pub(super) fn read(mut table: TomlTable) -> Result<Self, SpecError> {
        let kind = table.kind(&["hum", "notch", "derivative", "highpass", "lowpass", "gain"])?;
        let channels = table.take::<OneOrMany<ChannelRef>>("channels")?.map(OneOrMany::into_vec);
        if channels.as_ref().is_some_and(Vec::is_empty) {
            return Err(
                table.error("channels", "the list is empty: name a channel, or leave the key out for all")
            );
        }
        let kind = match kind {
            "hum" => StageKind::Hum(table.finish(HumSpec::validate)?),
            "notch" => StageKind::Notch(table.finish(NotchSpec::validate)?),
            "derivative" => StageKind::Derivative(table.finish(DerivativeSpec::validate)?),
            "highpass" => StageKind::Highpass(table.finish(ButterworthSpec::validate)?),
            "lowpass" => StageKind::Lowpass(table.finish(ButterworthSpec::validate)?),
            _ => StageKind::Gain(table.finish(GainSpec::validate)?),
        };
        Ok(Self { kind, channels })
    }
}

impl StageKind {
    /// The value of `kind`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Hum(_) => "hum",
            Self::Notch(_) => "notch",
            Self::Derivative(_) => "derivative",
            Self::Highpass(_) => "highpass",
            Self::Lowpass(_) => "lowpass",
            Self::Gain(_) => "gain",
        }
    }
}
