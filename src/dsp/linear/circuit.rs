//! Networks in series, brought to one shape: sections, and how they are joined.

use std::ops::Range;

use super::section::Section;
use crate::dsp::Network;

/// `gain` times a series of forks.
#[derive(Clone, Debug)]
pub struct Circuit {
    pub sections: Vec<Section>,
    /// At least one.
    pub forks: Vec<Fork>,
    pub gain: f64,
    pub dc_gain: f64,
    /// The state of each section after an input of 1 for ever.
    pub steady_states: Vec<[f64; 2]>,
    /// The state of each section under an input that has always risen by 1 a frame, just before it is 0.
    pub ramp_states: Vec<[f64; 2]>,
}

/// `main + side_weight × side`, where each branch is a cascade of the circuit's sections.
#[derive(Clone, Debug)]
pub struct Fork {
    /// Never empty.
    pub main: Range<usize>,
    /// A wire if it is empty.
    pub side: Range<usize>,
    pub side_weight: f64,
}

impl Circuit {
    pub fn new(networks: &[Network]) -> Self {
        let mut circuit = Self {
            sections: vec![],
            forks: vec![],
            gain: 1.0,
            dc_gain: 1.0,
            steady_states: vec![],
            ramp_states: vec![],
        };
        for network in networks {
            match network {
                Network::Sum { gain, upper, lower } | Network::Difference { gain, upper, lower } => {
                    let sign = if matches!(network, Network::Sum { .. }) { 1.0 } else { -1.0 };
                    let (main, side, gain) =
                        if upper.is_empty() { (lower, upper, sign * gain) } else { (upper, lower, *gain) };
                    let mut side = Section::from_allpasses(side);
                    if side.is_empty() && sign < 0.0 {
                        // Only a section takes off the offset exactly, and the difference would show what is left.
                        side.push(Section::WIRE);
                    }
                    circuit.push(Section::from_allpasses(main), side, sign);
                    circuit.gain *= gain;
                }
                Network::Cascade(ladders) => {
                    circuit.push(ladders.iter().map(Section::from_ladder).collect(), vec![], 0.0);
                }
                Network::Gain(gain) => circuit.gain *= gain,
            }
        }
        if circuit.forks.is_empty() {
            circuit.push(vec![], vec![], 0.0);
        }
        circuit.dc_gain *= circuit.gain;
        circuit.ramp_states = circuit.find_ramp_states();
        circuit
    }

    fn find_ramp_states(&self) -> Vec<[f64; 2]> {
        let mut states = vec![[0.0; 2]; self.sections.len()];
        self.forks.iter().fold([0.0, 1.0], |input, fork| {
            let [main, side] = [&fork.main, &fork.side].map(|branch| {
                branch.clone().fold(input, |[level, slope], index| {
                    let section = &self.sections[index];
                    states[index] = section.ramp_state(level, slope);
                    [section.output(level, states[index]), slope * section.dc_gain]
                })
            });
            [0, 1].map(|part| main[part] + fork.side_weight * side[part])
        });
        states
    }

    /// Replaces `states` with those after the inputs 1, 2, ... `frames`, from rest.
    pub fn respond_to_ramp(&self, frames: u64, states: &mut [[f64; 2]]) {
        states.fill([0.0; 2]);
        for frame in 1..=frames {
            self.step(frame as f64, states);
        }
    }

    /// Takes one sample, and returns the output.
    pub fn step(&self, input: f64, states: &mut [[f64; 2]]) -> f64 {
        let output = self.forks.iter().fold(input, |input, fork| {
            let [main, side] = [&fork.main, &fork.side].map(|branch| {
                branch.clone().fold(input, |x, index| self.sections[index].step(x, &mut states[index]))
            });
            main + fork.side_weight * side
        });
        self.gain * output
    }

    /// The slope, for each frame, of the ramp that best explains `states`, given the last input.
    pub fn slope_of(&self, last_input: f64, states: impl Iterator<Item = [f64; 2]>) -> f64 {
        let (mut products, mut squares) = (0.0, 0.0);
        for ((state, steady), ramp) in states.zip(&self.steady_states).zip(&self.ramp_states) {
            for part in 0..2 {
                let for_unit_slope = ramp[part] + steady[part];
                products += (state[part] - last_input * steady[part]) * for_unit_slope;
                squares += for_unit_slope * for_unit_slope;
            }
        }
        if squares > 0.0 { products / squares } else { 0.0 }
    }

    fn push(&mut self, mut main: Vec<Section>, side: Vec<Section>, side_weight: f64) {
        if main.is_empty() {
            main.push(Section::WIRE);
        }
        let (main, main_level) = self.push_branch(main);
        let (side, side_level) = self.push_branch(side);
        self.forks.push(Fork { main, side, side_weight });
        self.dc_gain = main_level + side_weight * side_level;
    }

    /// Returns where the branch lies, and the gain at DC from the circuit's input to its end.
    fn push_branch(&mut self, branch: Vec<Section>) -> (Range<usize>, f64) {
        let (start, mut level) = (self.sections.len(), self.dc_gain);
        for section in branch {
            self.steady_states.push(section.steady_state().map(|state| state * level));
            level *= section.dc_gain;
            self.sections.push(section);
        }
        (start..self.sections.len(), level)
    }

    /// Whether it only scales its input.
    pub fn is_gain(&self) -> bool {
        self.sections.iter().all(|section| section.taps == [0.0; 2])
    }

    /// Whether it is a wire plus second-order allpasses, whose sum has all its zeros on the unit circle.
    pub fn is_notch(&self) -> bool {
        matches!(&self.forks[..], [fork] if fork.side.is_empty() && fork.side_weight == 1.0)
            && self.sections.iter().all(|section| section.taps[0] == 0.0)
            && self.gain != 0.0
    }

    /// The input at which a notch, with each section in the given state, puts out `output`.
    pub fn input_for(&self, output: f64, states: impl Iterator<Item = [f64; 2]>) -> f64 {
        let (mut slope, mut intercept) = (1.0, 0.0);
        for (section, [s1, s2]) in self.sections.iter().zip(states) {
            slope *= section.gain;
            intercept = section.gain * (intercept + section.taps[0] * s1 + section.taps[1] * s2);
        }
        (output / self.gain - intercept) / (1.0 + slope)
    }
}
