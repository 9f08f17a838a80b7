//! How far the answers of all keepers together can be relied on.

use panini_protocol::request::Standing;

use super::{
    keeper_calls::Consultation,
    report::Switch,
    switches::Switches,
    threshold::{has_released, liars_to_withstand},
};

/// What the owner wants to rely on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Aim {
    Status,
    CheckIn,
    Disarming,
}

impl Switches {
    pub(super) fn report(&self, asked: &Consultation, aim: Aim) -> Switch {
        let mut report = Switch::entrusted(&asked.switch, self.own());
        let (mut holding, mut released) = (0, 0);
        for (keeper, failure) in report.keepers.iter_mut().zip(&asked.failures) {
            match failure {
                Some(why) if !keeper.has_lost_share => keeper.doubt = Some(why.clone()),
                Some(_) => {}
                None if has_released(&keeper.standing) => released += 1,
                None if aim == Aim::Disarming => {
                    holding += usize::from(keeper.standing == Standing::Disarmed)
                }
                // To have lost its share is one more claim that it will release none.
                None => holding += usize::from(keeper.standing != Standing::Stopped),
            }
        }
        report.liars_withstood = holding.checked_sub(report.keepers_needed());
        if !asked.switch.knows_token() {
            report.refused_by.clone_from(&asked.refused_by);
        }
        let is_settled = !report.is_live()
            || match aim {
                Aim::Disarming => false,
                _ if released >= report.threshold => true,
                Aim::Status => report.liars_withstood.is_some(),
                Aim::CheckIn => {
                    report.liars_withstood >= Some(liars_to_withstand(report.threshold))
                }
            };
        report.doubt = (!is_settled).then(|| doubt(&report, asked, holding));
        report
    }
}

fn doubt(report: &Switch, asked: &Consultation, holding: usize) -> String {
    let (count, needed) = (report.keepers.len(), report.keepers_needed());
    let mut lines = asked.failure_lines();
    let released = report
        .keepers
        .iter()
        .filter(|keeper| has_released(&keeper.standing) && keeper.doubt.is_none());
    lines.extend(released.map(|keeper| {
        format!(
            "the keeper, {}: it has released its share",
            keeper.card.label()
        )
    }));
    match &lines[..] {
        [only] if count == 1 => only.clone(),
        _ if holding >= needed => format!(
            "{holding} of its {count} keepers hold it back, which is enough only if none of them lies:\n    {}",
            lines.join("\n    ")
        ),
        _ => format!(
            "it takes {needed} of the {count} keepers to hold the switch back, and only {holding} did:\n    {}",
            lines.join("\n    ")
        ),
    }
}
