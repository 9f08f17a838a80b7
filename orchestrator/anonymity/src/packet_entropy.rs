//! The entropy of one packet, as mixnet simulators measure it. A target enters the first layer with
//! probability 1, and the entropy is over all packets that leave the last.

use crate::tracer::{Mark, Tracer};

/// A target is done once this much of it has come out. The rest would add under 0.01 bits.
const NEARLY_ALL: f64 = 0.9997;

#[derive(Clone, Copy, Default)]
struct Target {
    is_under_way: bool,
    left: f64,
    lost: f64,
    /// The sum of p·log₂ p over the packets that have left.
    sum: f64,
}

/// Follows a few packets at a time, as a tracer's first targets.
#[derive(Default)]
pub struct PacketEntropy {
    targets: [Target; Self::TARGETS],
    idle: Vec<usize>,
    /// The sum of the entropies so far, and their number.
    measured: (f64, usize),
}

impl PacketEntropy {
    /// How many of the tracer's targets it takes.
    pub const TARGETS: usize = 8;

    /// Whether it can follow another packet.
    pub fn has_room(&self) -> bool {
        !self.idle.is_empty()
    }

    /// Makes a packet that is about to enter a target, if there is room.
    pub fn follow(&mut self, tracer: &mut Tracer, mark: Option<Mark>) -> Option<Mark> {
        let Some(target) = self.idle.pop() else {
            return mark;
        };
        self.targets[target] = Target {
            is_under_way: true,
            ..Target::default()
        };
        Some(tracer.suspect(mark, target, 1.0))
    }

    /// A packet with these probabilities has left the last layer.
    #[inline]
    pub fn count_exit(&mut self, shares: &[f32]) {
        for (target, share) in self
            .targets
            .iter_mut()
            .zip(shares)
            .filter(|(_, share)| **share > 1e-12)
        {
            target.left += f64::from(*share);
            target.sum += f64::from(share * share.log2());
        }
    }

    /// One has been lost on a link.
    pub fn count_loss(&mut self, shares: &[f32]) {
        self.targets
            .iter_mut()
            .zip(shares)
            .for_each(|(target, share)| target.lost += f64::from(*share));
    }

    /// Ends the targets that have come out, and makes room for new ones.
    pub fn settle(&mut self, tracer: &mut Tracer) {
        self.idle.clear();
        for (number, target) in self.targets.iter_mut().enumerate() {
            if target.is_under_way && target.left + target.lost >= NEARLY_ALL {
                if target.left > target.lost {
                    self.measured.0 += (target.left.log2() - target.sum / target.left).max(0.0);
                    self.measured.1 += 1;
                }
                target.is_under_way = false;
                tracer.forget(number..number + 1);
            }
            self.idle.extend((!target.is_under_way).then_some(number));
        }
    }

    /// The sum of the entropies in bits since the last call, and the number of packets that they are of.
    pub fn take(&mut self) -> (f64, usize) {
        std::mem::take(&mut self.measured)
    }
}
