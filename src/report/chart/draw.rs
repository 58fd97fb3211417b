//! Draws charts on a grid.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Chart, Point, Style, path};

/// Plotters draws on whole pixels, which makes curves jagged. So it draws this much larger, and the picture is scaled down.
pub const FINE: i32 = 8;
const INK: RGBColor = RGBColor(0x24, 0x29, 0x2f);
const GRID: RGBColor = RGBColor(0xe6, 0xe8, 0xeb);
/// Room around the plotting area, in pixels.
const LEFT: i32 = 68;
const RIGHT: i32 = 22;
const TOP: i32 = 36;
const BOTTOM: i32 = 46;

type Area<B> = DrawingArea<B, Shift>;
type AreaResult<B> = Result<(), DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

/// One SVG picture of `charts` in rows of `columns`, each `cell` pixels wide and high.
pub fn svg(charts: &[Chart], columns: usize, cell: (u32, u32)) -> String {
    let (width, height) = grid_pixels(charts, columns, cell);
    let fine = (width * FINE as u32, height * FINE as u32);
    let mut text = String::new();
    draw_grid(charts, columns, &SVGBackend::with_string(&mut text, fine).into_drawing_area())
        .expect("drawing into a string does no I/O");
    let size = |(width, height)| format!("width=\"{width}\" height=\"{height}\"");
    text.replacen(&size(fine), &format!("{} stroke-linejoin=\"round\"", size((width, height))), 1)
}

fn rows(charts: &[Chart], columns: usize) -> usize {
    charts.len().div_ceil(columns).max(1)
}

/// The width and height of the whole picture.
pub fn grid_pixels(charts: &[Chart], columns: usize, cell: (u32, u32)) -> (u32, u32) {
    (cell.0 * columns as u32, cell.1 * rows(charts, columns) as u32)
}

/// Draws on `root`, which is [`FINE`] times the size of the picture.
pub fn draw_grid<B: DrawingBackend>(charts: &[Chart], columns: usize, root: &Area<B>) -> AreaResult<B> {
    root.fill(&WHITE)?;
    let cells = root.split_evenly((rows(charts, columns), columns));
    charts.iter().zip(&cells).try_for_each(|(chart, area)| draw(chart, area))?;
    root.present()
}

fn font(pixels: i32) -> TextStyle<'static> {
    ("sans-serif", pixels * FINE).into_font().color(&INK)
}

fn pen(style: Style) -> ShapeStyle {
    let (colour, pixels) = match style {
        Style::Main | Style::Rings => (RGBColor(0x09, 0x69, 0xda), 1.4),
        Style::Guide => (RGBColor(0x9a, 0xa1, 0xa9), 1.2),
        Style::Limit | Style::Crosses => (RGBColor(0xd1, 0x49, 0x1b), 1.2),
    };
    colour.stroke_width((pixels * f64::from(FINE)) as u32)
}

fn draw<B: DrawingBackend>(chart: &Chart, area: &Area<B>) -> AreaResult<B> {
    let (width, height) = area.dim_in_pixel();
    let inner = (
        f64::from(width) - f64::from((LEFT + RIGHT) * FINE),
        f64::from(height) - f64::from((TOP + BOTTOM) * FINE),
    );
    let x = if chart.equal_scales { chart.x.matching(&chart.y, inner.0 / inner.1) } else { chart.x.clone() };
    ChartBuilder::on(area)
        .margin_top(TOP * FINE)
        .margin_right(RIGHT * FINE)
        .margin_left(6 * FINE)
        .margin_bottom(6 * FINE)
        .y_label_area_size((LEFT - 6) * FINE)
        .x_label_area_size((BOTTOM - 6) * FINE)
        .build_cartesian_2d(x.clone(), chart.y.clone())?
        .configure_mesh()
        .x_labels(9)
        .y_labels(9)
        .max_light_lines(0)
        .bold_line_style(GRID.stroke_width(FINE as u32))
        .axis_style(INK.stroke_width(FINE as u32))
        .set_all_tick_mark_size(3 * FINE)
        .label_style(font(14))
        .x_desc(&x.label)
        .y_desc(&chart.y.label)
        .draw()?;

    let pixel =
        |(x, y): Point| (LEFT * FINE + (x * inner.0) as i32, TOP * FINE + ((1.0 - y) * inner.1) as i32);
    for series in &chart.series {
        let points: Vec<Point> =
            series.points.iter().map(|at| (x.fraction(at.0), chart.y.fraction(at.1))).collect();
        if matches!(series.style, Style::Crosses | Style::Rings) {
            let inside =
                points.into_iter().filter(|(x, y)| (0.0..=1.0).contains(x) && (0.0..=1.0).contains(y));
            inside.into_iter().try_for_each(|at| mark(area, series.style, pixel(at)))?;
            continue;
        }
        for run in path::clip(&points) {
            let corners: Vec<_> =
                path::thin(&run, inner.0 / f64::from(FINE)).into_iter().map(pixel).collect();
            area.draw(&PathElement::new(corners, pen(series.style)))?;
        }
    }
    heading(chart, area)
}

/// The title on the left and the legend on the right, above the plot so that they hide nothing.
fn heading<B: DrawingBackend>(chart: &Chart, area: &Area<B>) -> AreaResult<B> {
    /// No font is at hand to measure with; this suits the widest of the usual ones.
    const CHARACTER_PIXELS: i32 = 7;
    let middle = (TOP - 14) * FINE;
    let from_left = |pixels| font(pixels).pos(Pos::new(HPos::Left, VPos::Center));
    area.draw_text(&chart.title, &from_left(16), (LEFT * FINE, middle))?;
    let mut left = area.dim_in_pixel().0 as i32 - RIGHT * FINE;
    for series in chart.series.iter().rev().filter(|series| !series.label.is_empty()) {
        left -= CHARACTER_PIXELS * FINE * series.label.chars().count() as i32;
        area.draw_text(&series.label, &from_left(14), (left, middle))?;
        mark(area, series.style, (left - 11 * FINE, middle))?;
        left -= 26 * FINE;
    }
    Ok(())
}

/// A marker, or a stub of a line.
fn mark<B: DrawingBackend>(area: &Area<B>, style: Style, (x, y): (i32, i32)) -> AreaResult<B> {
    match style {
        Style::Crosses => area.draw(&Cross::new((x, y), 3 * FINE, pen(style))),
        Style::Rings => area.draw(&Circle::new((x, y), 4 * FINE, pen(style))),
        _ => area.draw(&PathElement::new([(x - 7 * FINE, y), (x + 7 * FINE, y)], pen(style))),
    }
}
