//! Charts as PNG: a plotters backend that draws with tiny-skia.
//!
//! Plotters' own bitmap backend does not anti-alias wide lines, and rendering the SVG with resvg would add 40
//! crates to the build.

use std::convert::Infallible;

use plotters::prelude::IntoDrawingArea;
use plotters_backend::text_anchor::{HPos, VPos};
use plotters_backend::{
    BackendColor, BackendCoord, BackendStyle, BackendTextStyle, DrawingBackend, DrawingErrorKind,
    FontTransform,
};
use tiny_skia::{FillRule, LineJoin, Paint, Path, PathBuilder, Pixmap, Rect, Stroke, Transform};

use super::Chart;
use super::draw::{FINE, draw_grid, grid_pixels};
use super::font::Font;
use crate::failure::{Cause, Failure, Result};

/// Two pixels to each of the SVG's keep text sharp on dense screens.
const ZOOM: f32 = 2.0;
/// Many viewers stop at this many pixels a side.
const LONGEST_SIDE: f32 = 16_384.0;
/// Plotters' font size is the height of a line, which its SVG backend takes to be this many em.
const LINE_HEIGHT_EM: f32 = 1.24;

type BackendResult = std::result::Result<(), DrawingErrorKind<Infallible>>;

/// One PNG picture of `charts` in rows of `columns`, each `cell` pixels wide and high before zooming.
pub fn png(charts: &[Chart], columns: usize, cell: (u32, u32)) -> Result<Vec<u8>> {
    let failure = |why: &dyn std::fmt::Display| Failure::new(Cause::Io, format!("cannot make a PNG: {why}"));
    let font = Font::sans_serif()?;
    let (width, height) = grid_pixels(charts, columns, cell);
    let zoom = ZOOM.min(LONGEST_SIDE / width.max(height) as f32);
    let mut pixels = Pixmap::new((width as f32 * zoom) as u32, (height as f32 * zoom) as u32)
        .ok_or_else(|| failure(&"the picture is empty"))?;
    let canvas = Canvas {
        pixels: &mut pixels,
        font: &font,
        size: (width * FINE as u32, height * FINE as u32),
        to_pixels: Transform::from_scale(zoom / FINE as f32, zoom / FINE as f32),
    };
    draw_grid(charts, columns, &canvas.into_drawing_area()).map_err(|error| failure(&error))?;
    pixels.encode_png().map_err(|error| failure(&error))
}

struct Canvas<'a> {
    pixels: &'a mut Pixmap,
    font: &'a Font,
    size: (u32, u32),
    to_pixels: Transform,
}

fn paint(BackendColor { rgb: (red, green, blue), alpha }: BackendColor) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(red, green, blue, (255.0 * alpha) as u8);
    paint
}

impl Canvas<'_> {
    /// Fills or strokes `path`, which is `None` for a shape with no extent.
    fn shape(&mut self, path: Option<Path>, style: &impl BackendStyle, fill: bool) -> BackendResult {
        let (Some(path), paint) = (path, paint(style.color())) else { return Ok(()) };
        if fill {
            self.pixels.fill_path(&path, &paint, FillRule::Winding, self.to_pixels, None);
        } else {
            let width = style.stroke_width() as f32;
            let stroke = Stroke { width, line_join: LineJoin::Round, ..Stroke::default() };
            self.pixels.stroke_path(&path, &paint, &stroke, self.to_pixels, None);
        }
        Ok(())
    }
}

impl DrawingBackend for Canvas<'_> {
    type ErrorType = Infallible;

    fn get_size(&self) -> (u32, u32) {
        self.size
    }

    fn ensure_prepared(&mut self) -> BackendResult {
        Ok(())
    }

    fn present(&mut self) -> BackendResult {
        Ok(())
    }

    fn draw_pixel(&mut self, (x, y): BackendCoord, color: BackendColor) -> BackendResult {
        self.draw_rect((x, y), (x + 1, y + 1), &color, true)
    }

    fn draw_line<S: BackendStyle>(
        &mut self,
        from: BackendCoord,
        to: BackendCoord,
        style: &S,
    ) -> BackendResult {
        self.draw_path([from, to], style)
    }

    fn draw_rect<S: BackendStyle>(
        &mut self,
        from: BackendCoord,
        to: BackendCoord,
        style: &S,
        fill: bool,
    ) -> BackendResult {
        let rect = Rect::from_ltrb(from.0 as f32, from.1 as f32, to.0 as f32, to.1 as f32);
        self.shape(rect.map(PathBuilder::from_rect), style, fill)
    }

    fn draw_path<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(
        &mut self,
        points: I,
        style: &S,
    ) -> BackendResult {
        let mut path = PathBuilder::new();
        for (x, y) in points {
            if path.is_empty() {
                path.move_to(x as f32, y as f32);
            } else {
                path.line_to(x as f32, y as f32);
            }
        }
        self.shape(path.finish(), style, false)
    }

    fn draw_circle<S: BackendStyle>(
        &mut self,
        (x, y): BackendCoord,
        radius: u32,
        style: &S,
        fill: bool,
    ) -> BackendResult {
        self.shape(PathBuilder::from_circle(x as f32, y as f32, radius as f32), style, fill)
    }

    fn draw_text<S: BackendTextStyle>(
        &mut self,
        text: &str,
        style: &S,
        (x, y): BackendCoord,
    ) -> BackendResult {
        let (outline, width_em) = self.font.outline(text);
        let right_em = match style.anchor().h_pos {
            HPos::Left => 0.0,
            HPos::Center => -width_em / 2.0,
            HPos::Right => -width_em,
        };
        // The offsets of the SVG backend, so that both pictures have one layout.
        let down_em = match style.anchor().v_pos {
            VPos::Top => 0.76,
            VPos::Center => 0.27,
            VPos::Bottom => -0.27,
        };
        let degrees = match style.transform() {
            FontTransform::None => 0.0,
            FontTransform::Rotate90 => 90.0,
            FontTransform::Rotate180 => 180.0,
            FontTransform::Rotate270 => 270.0,
        };
        let em = style.size() as f32 / LINE_HEIGHT_EM;
        let place = Transform::from_translate(right_em, down_em)
            .post_scale(em, em)
            .post_rotate(degrees)
            .post_translate(x as f32, y as f32);
        self.shape(outline.and_then(|outline| outline.transform(place)), &style.color(), true)
    }
}
