//! Where an engine that took DataFusion's plans, kernels or accumulators as they are would be wrong.

mod plans;
mod values;
