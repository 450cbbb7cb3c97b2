//! The medians as a bar chart in SVG.

/// Each row is a label, then ordermux's time and the peer's, in milliseconds.
pub fn svg(rows: &[(String, f64, f64)]) -> String {
    let longest = rows.iter().map(|row| row.1.max(row.2)).fold(0.0, f64::max);
    let height = 44 + 46 * rows.len();
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 760 {height}' font-family='sans-serif' font-size='13'>\n\
        <rect width='760' height='{height}' fill='#fff'/>\n\
        <text x='10' y='22' font-weight='bold'>15 orders built, signed and posted over loopback: median, lower is better</text>\n"
    );
    for (row, (label, ours, theirs)) in rows.iter().enumerate() {
        let top = 40 + 46 * row;
        svg += &format!("<text x='10' y='{}'>{label}</text>\n", top + 22);
        for (y, millis, colour, name) in [
            (top, ours, "#2563c9", "ordermux"),
            (top + 18, theirs, "#9aa5b4", "SDK"),
        ] {
            let width = 390.0 * millis / longest;
            svg += &format!(
                "<rect x='240' y='{y}' width='{width:.1}' height='16' fill='{colour}'/><text x='{:.1}' y='{}'>{millis:.2} ms, {name}</text>\n",
                246.0 + width,
                y + 13
            );
        }
    }
    svg + "</svg>\n"
}
