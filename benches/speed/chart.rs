//! The medians as a bar chart in SVG.

/// In milliseconds.
pub struct Row {
    pub label: String,
    pub ours: f64,
    pub theirs: f64,
}

pub fn svg(rows: &[Row]) -> String {
    let longest = rows.iter().map(|row| row.ours.max(row.theirs));
    let longest = longest.fold(0.0, f64::max);
    let bar = |y: usize, millis: f64, colour: &str, name: &str| {
        let width = 390.0 * millis / longest;
        format!(
            "<rect x='240' y='{y}' width='{width:.1}' height='16' fill='{colour}'/><text x='{:.1}' y='{}'>{millis:.2} ms, {name}</text>\n",
            246.0 + width,
            y + 13
        )
    };

    let height = 44 + 46 * rows.len();
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 760 {height}' font-family='sans-serif' font-size='13'>\n\
         <rect width='760' height='{height}' fill='#fff'/>\n\
         <text x='10' y='22' font-weight='bold'>15 orders built, signed and posted over loopback: median, lower is better</text>\n"
    );
    for (index, row) in rows.iter().enumerate() {
        let top = 40 + 46 * index;
        svg += &format!("<text x='10' y='{}'>{}</text>\n", top + 22, row.label);
        svg += &bar(top, row.ours, "#2563c9", "ordermux");
        svg += &bar(top + 18, row.theirs, "#9aa5b4", "SDK");
    }
    svg + "</svg>\n"
}
