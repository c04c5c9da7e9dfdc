//! LLVM's share of the work, as `opt -passes` spells it.

/// What clang runs before it instruments: enough to make counters few and counts meaningful.
/// The inliner's two thresholds are clang's. Tail calls are found too,
/// since a program may need them not to overflow its stack.
pub const CANONICALIZE: &str = "globaldce,annotation2metadata,forceattrs,inferattrs,coro-early,\
    function<eager-inv>(lower-expect,simplifycfg,sroa,early-cse,callsite-splitting),\
    guard-across-files,ipsccp<no-func-spec>,called-value-propagation,globalopt,\
    function<eager-inv>(mem2reg,instcombine<no-verify-fixpoint>,simplifycfg<switch-range-to-icmp>),\
    early-inline<75;325>(sroa,early-cse,simplifycfg<switch-range-to-icmp>,instcombine<no-verify-fixpoint>),\
    globaldce,function(tailcallelim)";

/// Enough of that to show which calls are direct, and which come last.
pub const VARIABLES_TO_REGISTERS: &str =
    "function<eager-inv>(simplifycfg,sroa,early-cse,simplifycfg)";

pub const APPLY_EDGE_PROFILE: &str = "edge-profile";

pub const PROMOTE_CALLS: &str = "require<profile-summary>,pgo-icall-prom,function(pgo-memop-opt)";

/// Inlines and simplifies, and stops before unrolling and vectorizing.
pub const SIMPLIFY: &str = "module-simplification<O3>,elim-avail-extern,globaldce";

/// Removes what copying made redundant. It neither hoists nor sinks common code, which would
/// merge the copies again.
pub const CLEAN_UP: &str = "sroa,simplifycfg,early-cse<memssa>,instcombine<no-verify-fixpoint>,\
    correlated-propagation,constraint-elimination,gvn,sccp,instcombine<no-verify-fixpoint>,\
    jump-threading,correlated-propagation,dse,adce,loop-mssa(licm<allowspeculation>),\
    simplifycfg<switch-range-to-icmp>,instcombine<no-verify-fixpoint>";

pub const DEAD_ARGUMENTS: &str = "deadargelim";

/// With `FINISH`, LLVM's optimization pipeline at `-O3`, less hoisting and sinking of common code.
pub const VECTORIZE: &str = "globaldce,require<profile-summary>,rpo-function-attrs,recompute-globalsaa,\
    function<eager-inv>(drop-unnecessary-assumes,float2int,lower-constant-intrinsics,chr,\
    loop(loop-rotate,loop-deletion),loop-distribute,inject-tli-mappings,loop-vectorize,\
    drop-unnecessary-assumes,infer-alignment,loop-load-elim,instcombine<no-verify-fixpoint>,\
    simplifycfg<forward-switch-cond;switch-range-to-icmp;switch-to-arithmetic;switch-to-lookup;\
    no-keep-loops>,slp-vectorizer,vector-combine,instcombine<no-verify-fixpoint>)";

/// Shares the operands of inserted computations with the code around them.
pub const TIDY: &str = "instsimplify,early-cse<memssa>,adce,instcombine<no-verify-fixpoint>,\
    simplifycfg<switch-range-to-icmp;no-keep-loops>";

/// Hands stored values to the loads that follow.
pub const FORWARD_STORES: &str = "sroa<preserve-cfg>,gvn<no-pre;no-load-pre>,dse";

pub const FINISH: &str = "require<profile-summary>,require<globals-aa>,\
    function<eager-inv>(loop-unroll<O3>,sroa<preserve-cfg>,infer-alignment,\
    instcombine<no-verify-fixpoint>,\
    loop-mssa(licm<allowspeculation>),alignment-from-assumptions,loop-sink,instsimplify,\
    div-rem-pairs,tailcallelim,simplifycfg<switch-range-to-icmp;switch-to-arithmetic;\
    hoist-loads-stores-with-cond-faulting;speculate-unpredictables>),\
    alloc-token,globaldce,constmerge,cg-profile,rel-lookup-table-converter";

/// All the passes by which a compiler can have deleted a loop, or replaced it by its result.
pub const DELETE_LOOPS: &str = "module-simplification<O3>,\
    function(loop(loop-rotate,loop-deletion)),globaldce";

/// A build that counts edges runs once, so it gets only the lowering that code generation requires.
pub const LOWER_COUNTING: &str = "always-inline,cgscc(coro-split),coro-cleanup,globaldce";
