//! A design as a C header, for firmware.

use crate::design::LinearDesign;
use crate::plan::{Design, StageFilter};

const OPENING: &str = "\
 * Each row is one second-order section: b0 b1 b2 1 a1 a2. Keep coefficients and state in 64-bit
 * doubles: poles close to the unit circle need the digits. For each channel:
 *
 *     static double state[LATTICED_STAGE1_SECTIONS][2];
 *     y = latticed_step(latticed_stage1_sos, state, LATTICED_STAGE1_SECTIONS, x);
 */
#ifndef LATTICED_FILTER_H
#define LATTICED_FILTER_H

/* Takes one sample through the sections, in transposed direct form II. The state starts at zero. */
static inline double latticed_step(const double sos[][6], double state[][2], int sections, double x)
{
    for (int i = 0; i < sections; i++) {
        const double y = sos[i][0] * x + state[i][0];
        state[i][0] = sos[i][1] * x - sos[i][4] * y + state[i][1];
        state[i][1] = sos[i][2] * x - sos[i][5] * y;
        x = y;
    }
    return x;
}
";

/// No text of the spec's goes in, as a channel's name could end a comment.
pub fn c_header(design: &Design) -> String {
    let mut text = format!(
        "/* Designed by latticed {}.\n *\n {OPENING}\n#define LATTICED_RATE_HZ {:?}\n",
        env!("CARGO_PKG_VERSION"),
        design.rate_hz
    );
    for (number, (spec, stage)) in (1..).zip(design.spec.stages.iter().zip(&design.stages)) {
        let kind = spec.kind.name();
        let channels = if spec.channels.is_some() { ", for the channels that the spec lists" } else { "" };
        text += &match &stage.filter {
            StageFilter::Linear(filter) => {
                format!(
                    "\n/* Stage {number}: {kind}, method {}{channels}. */\n{}",
                    filter.method,
                    sections(number, filter)
                )
            }
            _ => {
                format!("\n/* Stage {number}: {kind}. It adapts, so it has no fixed sections. */\n")
            }
        };
    }
    text + "\n#endif\n"
}

fn sections(number: usize, filter: &LinearDesign) -> String {
    // `Debug` prints the shortest digits that give the same double back, and always a point or an exponent.
    let row = |row: &[f64; 6]| format!("    {{{}}},\n", row.map(|value| format!("{value:?}")).join(", "));
    format!(
        "#define LATTICED_STAGE{number}_SECTIONS {}\n\
         #define LATTICED_STAGE{number}_DELAY_SAMPLES {:?}\n\
         static const double latticed_stage{number}_sos[LATTICED_STAGE{number}_SECTIONS][6] = {{\n{}}};\n",
        filter.sos.len(),
        filter.delay_samples,
        filter.sos.iter().map(row).collect::<String>()
    )
}
