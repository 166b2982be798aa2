//! Each query's rate as a pair of bars, in SVG.

use std::fmt::{self, Write};

use super::report::{Comparison, Figures};
use crate::markdown::{grouped, rounded};

const WIDTH: f64 = 880.0;
const PANEL_HEIGHT: f64 = 270.0;
const LEFT: f64 = 60.0;
/// Of the bars, within a panel.
const TOP: f64 = 55.0;
const BOTTOM: f64 = 235.0;
const OURS: &str = "#0b7285";
const PEERS: &str = "#adb5bd";

pub(super) fn draw(figures: &Figures) -> Result<String, fmt::Error> {
    let (height, mut svg) = (PANEL_HEIGHT * figures.comparisons().count() as f64, String::new());
    writeln!(
        svg,
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="11" fill="#212529">"##
    )?;
    writeln!(svg, r#"<rect width="{WIDTH}" height="{height}" fill="white"/>"#)?;
    for (index, (source, comparison)) in figures.comparisons().enumerate() {
        writeln!(svg, r#"<g transform="translate(0 {})">"#, PANEL_HEIGHT * index as f64)?;
        heading(&mut svg, source, comparison)?;
        bars(&mut svg, comparison)?;
        svg += "</g>\n";
    }
    Ok(svg + "</svg>\n")
}

fn heading(svg: &mut String, source: &str, comparison: &Comparison) -> fmt::Result {
    let Comparison { peer, events, geomean, .. } = comparison;
    let mean = geomean.map(|mean| format!(": {} times {peer}", rounded(mean))).unwrap_or_default();
    let title = format!("Millions of events a second, {} from {source}{mean}", grouped(*events as u64));
    writeln!(svg, r#"<text x="{LEFT}" y="24" font-size="14" font-weight="bold">{title}</text>"#)?;
    for (name, colour, x) in [("Tidemill", OURS, WIDTH - 160.0), (peer, PEERS, WIDTH - 80.0)] {
        writeln!(svg, r#"<rect x="{x}" y="14" width="11" height="11" fill="{colour}"/>"#)?;
        writeln!(svg, r#"<text x="{}" y="24">{name}</text>"#, x + 16.0)?;
    }
    Ok(())
}

/// The scale is logarithmic, as the queries differ a hundredfold.
fn bars(svg: &mut String, comparison: &Comparison) -> fmt::Result {
    let pairs = comparison.queries.iter().map(|query| &query.general);
    let sides = pairs.flat_map(|pair| [&pair.tidemill, &pair.peer]).flatten();
    let powers: Vec<f64> = sides.map(|side| side.events_per_second.log10()).collect();
    let Some(least) = powers.iter().copied().reduce(f64::min) else { return Ok(()) };
    let (low, high) = ((least - 0.1).floor(), powers.iter().copied().fold(least, f64::max).ceil());
    let y = |power: f64| BOTTOM - (power - low) / (high - low) * (BOTTOM - TOP);
    for power in low as i32..=high as i32 {
        let (y, millions) = (y(power.into()), 10f64.powi(power) / 1e6);
        writeln!(svg, r##"<path d="M{LEFT} {y:.1}H{}" stroke="#dee2e6"/>"##, WIDTH - 20.0)?;
        writeln!(svg, r#"<text x="{}" y="{:.1}" text-anchor="end">{millions}</text>"#, LEFT - 6.0, y + 4.0)?;
    }
    let slot = (WIDTH - 20.0 - LEFT) / comparison.queries.len() as f64;
    for (index, figures) in comparison.queries.iter().enumerate() {
        let (middle, width, pair) = (LEFT + slot * (index as f64 + 0.5), slot * 0.36, &figures.general);
        let mut highest = BOTTOM;
        for (side, colour, x) in [(&pair.tidemill, OURS, middle - width), (&pair.peer, PEERS, middle)] {
            let Some(top) = side.as_ref().map(|side| y(side.events_per_second.log10())) else { continue };
            let size = format!(r#"width="{width:.1}" height="{:.1}""#, BOTTOM - top);
            writeln!(svg, r#"<rect x="{x:.1}" y="{top:.1}" {size} fill="{colour}"/>"#)?;
            highest = highest.min(top);
        }
        let ratio = pair.ratio.map(|ratio| (format!("{ratio:.1}x"), highest - 5.0));
        for (text, y) in ratio.into_iter().chain([(figures.query.clone(), BOTTOM + 15.0)]) {
            writeln!(svg, r#"<text x="{middle:.1}" y="{y:.1}" text-anchor="middle">{text}</text>"#)?;
        }
    }
    Ok(())
}
