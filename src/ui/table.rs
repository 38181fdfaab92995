//! Columns, sizes and times.

use jiff::Timestamp;

/// Left-aligned columns under a bold header.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = std::iter::once(header.map(str::to_owned))
        .chain(rows.into_iter().map(|row| row.map(|cell| super::escape::cell(&cell))))
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let mut text = String::new();
    for (index, row) in rows.iter().enumerate() {
        let line: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        let line = console::style(line.trim_end());
        text += &format!("{}\n", if index == 0 { line.bold() } else { line });
    }
    text
}

pub fn size(bytes: u64) -> String {
    indicatif::DecimalBytes(bytes).to_string()
}

pub fn ago(time: Timestamp) -> String {
    let seconds = usize::try_from(Timestamp::now().as_second() - time.as_second()).unwrap_or(0);
    let units = [(24 * 60 * 60, "day"), (60 * 60, "hour"), (60, "minute")];
    let largest = units.into_iter().find(|(length, _)| seconds >= *length);
    largest.map_or_else(
        || "just now".into(),
        |(length, unit)| format!("{} ago", crate::text::count(seconds / length, unit)),
    )
}
