//! The one description of an experiment.
//!
//! A [`Spec`] is the flags of `orchestrator run`, the keys and axes of a plan, the library's
//! argument, the `config` of a result, what reports compare, and the columns of the CSV. All of those
//! are made from [`SETTINGS`].
//!
//! ```
//! use panini_results::spec::{Channel, Spec};
//!
//! let mut spec = Spec::default();
//! spec.channel = Channel::Shuffle;
//! spec.set("size", "2k")?;
//! assert_eq!(spec.size, 2048);
//! assert!(spec.set("receivers", "0").is_err());
//! # Ok::<(), panini_results::spec::SpecError>(())
//! ```

mod audit;
mod choices;
mod forms;
mod network_kind;
mod observer;
mod setting;
mod table;
#[doc(hidden)]
pub mod values;

#[doc(hidden)]
pub use self::setting::Scope;
pub use self::{
    audit::AuditSpec,
    choices::{Channel, CostTable, Network, Protocol, Runtime, Sites},
    network_kind::NetworkKind,
    observer::Observer,
    table::{SETTINGS, Spec, SpecError},
    values::ValueError,
};

/// One setting of a [`Spec`]: its name, and how it is read and written.
pub type Setting = setting::Setting<Spec>;
