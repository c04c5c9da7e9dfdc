//! Lanes on inputs that training did not see.

use crate::counts::{Count, c, count, leaves};

const OPCODE_PAIRS: &str = include_str!("programs/opcode_pairs.c");

#[test]
fn leaving_a_lane_at_a_computed_goto_is_cheap() {
    let summary = leaves(&c(OPCODE_PAIRS), "--passes lanes", Count::Instructions, 1.1);
    assert_ne!(summary["changes"]["lanes"], 0, "{summary}");
}

#[test]
fn a_pair_of_opcodes_from_one_phase_gets_no_lane() {
    let project = c(OPCODE_PAIRS);
    let [control, ours] = ["none", "lanes"].map(|passes| {
        project.sh(&format!(
            "laneway optimize prog -o fast --train '{{}} 3' --no-measure --passes {passes}"
        ));
        count(&project, "fast", Count::Conditional)
    });
    assert!(ours < 1.1 * control, "{ours} tests, and the control has {control}");
}
