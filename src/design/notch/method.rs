//! The paper's methods, by name.

use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NotchMethod {
    #[default]
    A,
    B,
    C,
    CLeft,
    CRight,
    CBoth,
    CMinimax,
    D,
    E,
    F,
    FPanf,
    FApnf,
    FLmpn,
    FArea,
    G,
}

impl NotchMethod {
    pub const NAMES: [(&str, Self); 15] = [
        ("A", Self::A),
        ("B", Self::B),
        ("C", Self::C),
        ("C-L", Self::CLeft),
        ("C-R", Self::CRight),
        ("C-LR", Self::CBoth),
        ("C-M", Self::CMinimax),
        ("D", Self::D),
        ("E", Self::E),
        ("F", Self::F),
        ("F-PANF", Self::FPanf),
        ("F-APNF", Self::FApnf),
        ("F-LMPN", Self::FLmpn),
        ("F-A", Self::FArea),
        ("G", Self::G),
    ];

    /// Whether the loss at the edges is only an aim, and no constraint.
    pub(super) fn may_miss_edges(self) -> bool {
        matches!(self, Self::D | Self::E | Self::G)
    }

    /// Whether it works on dense matrices, at a cost of `K³` a step. The others cost `K²`.
    pub(super) fn is_dense(self) -> bool {
        !matches!(self, Self::A | Self::D | Self::E | Self::F | Self::FPanf | Self::FApnf | Self::FLmpn)
    }
}

impl fmt::Display for NotchMethod {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        Self::NAMES.iter().filter(|(_, method)| method == self).try_for_each(|(name, _)| out.write_str(name))
    }
}
