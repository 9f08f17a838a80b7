//! A table of costs for the simulator, as TOML.

use std::path::Path;

use panini_results::spec::CostTable;
use panini_simulator::{Cost, Costs};

use super::{
    document::{Document, read_text},
    error::Checked,
};

const SHIPPED: &str = include_str!("../../costs.toml");
/// A second for any one unit of work.
const MOST_NANOS: f64 = 1e9;

/// The costs that `table` holds the text of, or else names. It then holds the text. A row that it leaves
/// out is the shipped table's.
pub fn read(table: &mut CostTable) -> Checked<Costs> {
    let shipped = parse("the shipped table of costs", SHIPPED, Costs::default())?;
    let Some(name) = &table.name else {
        return Ok(shipped);
    };
    let text = table
        .text
        .take()
        .map_or_else(|| read_text(Path::new(name)), Ok)?;
    parse(name, table.text.insert(text), shipped)
}

fn parse(name: &str, text: &str, mut costs: Costs) -> Checked<Costs> {
    let nanos = |text: &str| {
        let nanos = text
            .trim()
            .parse()
            .ok()
            .filter(|nanos| (0.0..=MOST_NANOS).contains(nanos));
        nanos.ok_or("it must be a number of nanoseconds, from 0 to 1,000,000,000")
    };
    Document { name, text }.read(&Cost::ALL.map(|(_, key)| key), |root| {
        for (cost, key) in Cost::ALL {
            root.value(key, nanos)?
                .into_iter()
                .for_each(|nanos| costs.set(cost, nanos));
        }
        Ok(costs)
    })
}

/// The text of a table that was measured on a processor of this model.
pub fn write(costs: &Costs, cpu: &str) -> String {
    let rows = Cost::ALL.map(|(cost, key)| match costs.nanos(cost) {
        nanos @ ..100.0 => format!("{key} = {nanos:.3}\n"),
        nanos => format!("{key} = {nanos:.0}\n"),
    });
    let cpu = cpu.replace(char::is_control, " ");
    format!(
        "{MARK}, on {cpu}.\n# Nanoseconds for each unit of work.\nformat = 1\n{}",
        rows.concat()
    )
}

/// How such a text begins.
pub const MARK: &str = "# Made by `orchestrator bench --costs`";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_of_format_1_reads_whole_and_the_shipped_one_has_every_row() {
        let mut table = CostTable::from("c.toml");
        table.text = Some(include_str!("../../tests/fixtures/costs-1.toml").into());
        let (costs, shipped) = (
            read(&mut table).unwrap(),
            read(&mut CostTable::default()).unwrap(),
        );
        assert_eq!(
            [Cost::Dial, Cost::LinkByte, Cost::Timer].map(|cost| costs.nanos(cost)),
            [250_000.0, 0.5, shipped.nanos(Cost::Timer)]
        );
        assert!(Cost::ALL.iter().all(|(cost, _)| shipped.nanos(*cost) > 0.0));
        assert_eq!(
            parse("c", &write(&costs, "any"), Costs::default()),
            Ok(costs)
        );
        assert!(
            parse("c", "dial = -1", costs)
                .unwrap_err()
                .to_string()
                .contains("c:1: `-1` is wrong for `dial`")
        );
    }
}
