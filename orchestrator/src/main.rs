//! The `orchestrator` command.

fn main() {
    panini_orchestrator::main()
}
