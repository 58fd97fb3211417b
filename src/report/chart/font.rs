//! An installed font, and text in it as outlines. Chart labels need no shaping.

use fontdb::{Database, Family, Query};
use tiny_skia::{Path, PathBuilder, Transform};
use ttf_parser::{Face, OutlineBuilder};

use crate::failure::{Failure, Result};

const SANS_SERIF: [&str; 6] =
    ["DejaVu Sans", "Noto Sans", "Liberation Sans", "Arial", "Helvetica", "FreeSans"];

pub struct Font {
    file: Vec<u8>,
    /// Which face of the file.
    index: u32,
}

impl Font {
    /// One of the usual sans-serif fonts, or failing that any.
    pub fn sans_serif() -> Result<Self> {
        let mut fonts = Database::new();
        fonts.load_system_fonts();
        Self::choose(&fonts)
    }

    fn choose(fonts: &Database) -> Result<Self> {
        let usual = fonts.query(&Query { families: &SANS_SERIF.map(Family::Name), ..Query::default() });
        let load =
            |file: &[u8], index| Face::parse(file, index).ok().map(|_| Self { file: file.to_vec(), index });
        let mut candidates = usual.into_iter().chain(fonts.faces().map(|face| face.id));
        candidates.find_map(|id| fonts.with_face_data(id, load)?).ok_or_else(|| {
            Failure::unavailable("a PNG needs a font, and none is installed: install one (fonts-dejavu-core on Debian), or write an SVG")
        })
    }

    /// The outline of `text` and its width, in em from the start of the baseline, with y downwards.
    pub fn outline(&self, text: &str) -> (Option<Path>, f32) {
        let face = Face::parse(&self.file, self.index).expect("the face was parsed when it was chosen");
        let mut pen = Pen { path: PathBuilder::new(), left: 0.0 };
        for glyph in text.chars().map(|character| face.glyph_index(character).unwrap_or_default()) {
            face.outline_glyph(glyph, &mut pen);
            pen.left += f32::from(face.glyph_hor_advance(glyph).unwrap_or(0));
        }
        let em = f32::from(face.units_per_em()).recip();
        (pen.path.finish().and_then(|path| path.transform(Transform::from_scale(em, -em))), pen.left * em)
    }
}

/// Appends each glyph at `left`, in font units.
struct Pen {
    path: PathBuilder,
    left: f32,
}

impl OutlineBuilder for Pen {
    fn move_to(&mut self, x: f32, y: f32) {
        self.path.move_to(self.left + x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.path.line_to(self.left + x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.path.quad_to(self.left + x1, y1, self.left + x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.path.cubic_to(self.left + x1, y1, self.left + x2, y2, self.left + x, y);
    }

    fn close(&mut self) {
        self.path.close();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_machine_without_fonts_is_told_so() {
        assert!(
            Font::choose(&Database::new())
                .is_err_and(|failure| failure.message.contains("none is installed"))
        );
    }
}
