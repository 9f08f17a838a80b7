//! Draws a plot with plotters, as an SVG document that stands on its own.

use super::canvas::{Canvas, Drawn, LINE, THIN, UNIT, font, marker, text_width};
use maud::{PreEscaped, html};
use plotters::prelude::*;

use super::legend::Legend;
use super::{Colour, Mark, Plot, Point, Size};
use crate::Error;

const MARGIN: i32 = 8 * UNIT;
const RIGHT_MARGIN: i32 = 26 * UNIT;

impl Plot {
    pub fn svg(&self) -> Result<String, Error> {
        let (width, height) = match self.size {
            Size::Half => (520 * UNIT, 290 * UNIT),
            Size::Wide => (1_080 * UNIT, 280 * UNIT),
            Size::Strip => (1_080 * UNIT, 150 * UNIT),
        };
        let labels = self
            .y
            .ticks
            .iter()
            .map(|(_, label)| text_width(label))
            .max()
            .unwrap_or(0);
        // Wide plots share a left edge, so that those above one another line up in time.
        let least = if self.size == Size::Half {
            0
        } else {
            116 * UNIT
        };
        let left = (labels + 30 * UNIT).max(least);
        let legend = Legend::lay_out(&self.legend, MARGIN + left, width - MARGIN);
        let height = height + legend.height();

        let mut drawing = String::new();
        let backend = SVGBackend::with_string(&mut drawing, (width as u32, height as u32));
        self.draw(backend.into_drawing_area(), &legend, left)
            .map_err(|error| Error::Plot {
                title: self.title.clone(),
                reason: error.to_string(),
            })?;
        // The backend's root element has no title, and gives the size in drawing units.
        let content = drawing.split_once('>').map_or("", |(_, content)| content);
        let content = content
            .trim_end()
            .trim_end_matches("</svg>")
            .replace(" opacity=\"1\"", "");
        let document = html! {
            svg xmlns="http://www.w3.org/2000/svg" role="img" width=(width / UNIT)
                height=(height / UNIT) viewBox={ "0 0 " (width) " " (height) }
                stroke-linejoin="round" stroke-linecap="round" {
                title { (self.title) }
                (PreEscaped(content))
            }
        };
        Ok(document.into_string())
    }

    fn draw(&self, canvas: Canvas, legend: &Legend, left: i32) -> Drawn {
        canvas.fill(&Colour::BACKGROUND.rgb())?;
        legend.draw(&canvas)?;
        let length = f64::from(canvas.dim_in_pixel().0 as i32 - left - MARGIN - RIGHT_MARGIN);
        let x = self
            .x
            .thinned(|label| f64::from(text_width(label) + 5 * UNIT) / length);
        let mut chart = ChartBuilder::on(&canvas)
            .margin(MARGIN)
            .margin_top(MARGIN + legend.height())
            .margin_right(RIGHT_MARGIN)
            .x_label_area_size(38 * UNIT)
            .y_label_area_size(left)
            .build_cartesian_2d(x, self.y.clone())?;
        chart
            .configure_mesh()
            .disable_x_mesh()
            .bold_line_style(Colour::GRID.rgb().stroke_width(THIN))
            .axis_style(Colour::GREY.rgb().stroke_width(THIN))
            .set_all_tick_mark_size(4 * UNIT)
            .label_style(font())
            .axis_desc_style(font())
            .x_desc(&self.x.title)
            .y_desc(&self.y.title)
            .draw()?;
        for mark in &self.marks {
            draw_mark(&canvas, mark, |(x, y)| {
                chart.backend_coord(&(x, if y.is_infinite() { self.ceiling } else { y }))
            })?;
        }
        canvas.present()
    }
}

fn draw_mark(canvas: &Canvas, mark: &Mark, place: impl Fn(Point) -> (i32, i32)) -> Drawn {
    let stroke = |points: Vec<(i32, i32)>, colour: Colour, width| {
        canvas.draw(&PathElement::new(points, colour.rgb().stroke_width(width)))
    };
    let path = |points: &[Point]| points.iter().map(|&point| place(point)).collect();
    match *mark {
        Mark::Area(from, to, colour) => {
            let ((x0, y0), (x1, y1)) = (place(from), place(to));
            if from.1 == to.1 {
                return Ok(());
            }
            let (left, bottom) = (x0.min(x1), y0.max(y1));
            let corners = [
                (left, y0.min(y1).min(bottom - 2)),
                (x0.max(x1).max(left + UNIT), bottom),
            ];
            canvas.draw(&Rectangle::new(corners, colour.rgb().filled()))
        }
        Mark::Line(ref points, colour) => stroke(path(points), colour, LINE),
        Mark::Trace(ref points, colour) => stroke(path(points), colour, THIN - 1),
        Mark::Dot(at, shape, colour) => marker(canvas, place(at), shape, colour),
        Mark::Interval(x, [low, high], colour) => {
            let ((x, low), (_, high)) = (place((x, low)), place((x, high)));
            let (left, right) = (x - 3 * UNIT, x + 3 * UNIT);
            let path = vec![
                (left, low),
                (right, low),
                (x, low),
                (x, high),
                (left, high),
                (right, high),
            ];
            stroke(path, colour, THIN + 1)
        }
    }
}
