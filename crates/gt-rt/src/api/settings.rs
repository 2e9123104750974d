//! The `GT_*` environment variables.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use gt_arch::Backend;
use gt_sched::{LongestFirst, Mlfq, Policy, Psjf, RoundRobin, StrictPriority};

use crate::sched::policy::AnyPolicy;

/// Makes a clone of the policy for each run queue.
pub(crate) type PolicyMaker = Arc<dyn Fn() -> AnyPolicy + Send + Sync>;

pub(crate) fn policy_maker<P: Policy + Clone>(policy: P) -> PolicyMaker {
    let policy = Mutex::new(policy);
    Arc::new(move || AnyPolicy::new(policy.lock().unwrap_or_else(PoisonError::into_inner).clone()))
}

/// One setting: its names, and what it accepts.
pub(crate) struct Setting<T> {
    method: &'static str,
    variable: &'static str,
    accepts: &'static str,
    parse: fn(&str) -> Option<T>,
    is_valid: fn(&T) -> bool,
}

impl<T> Setting<T> {
    /// The value given in code, or else the variable's if it is set and not empty.
    pub(crate) fn resolve(&self, given: Option<T>) -> io::Result<Option<T>> {
        let invalid = |message| io::Error::new(io::ErrorKind::InvalidInput, message);
        if let Some(value) = given {
            let is_valid = (self.is_valid)(&value);
            let error = || invalid(format!("{} must be {}", self.method, self.accepts));
            return is_valid.then_some(Some(value)).ok_or_else(error);
        }
        let Some(text) = std::env::var_os(self.variable).filter(|text| !text.is_empty()) else {
            return Ok(None);
        };
        let value = text.to_str().and_then(|text| (self.parse)(&text.trim().to_ascii_lowercase()));
        let error = || invalid(format!("{} must be {}, not {text:?}", self.variable, self.accepts));
        value.filter(self.is_valid).map(Some).ok_or_else(error)
    }
}

pub(crate) const MOST_WORKERS: usize = 4096;

pub(crate) const WORKERS: Setting<usize> = Setting {
    method: "workers",
    variable: "GT_WORKERS",
    accepts: "a number from 1 to 4096",
    parse: |text| text.parse().ok(),
    is_valid: |workers| (1..=MOST_WORKERS).contains(workers),
};

pub(crate) const POLLERS: Setting<usize> = Setting {
    method: "pollers",
    variable: "GT_POLLERS",
    accepts: "a number from 1 to 16",
    parse: |text| text.parse().ok(),
    is_valid: |pollers| (1..=gt_arch::MOST_QUEUES).contains(pollers),
};

pub(crate) const QUANTUM: Setting<Duration> = Setting {
    method: "quantum",
    variable: "GT_QUANTUM",
    accepts: "a time above zero, such as 500us, 2ms or 1s",
    parse: |text| {
        let units = [("ns", 1.0), ("us", 1e3), ("µs", 1e3), ("ms", 1e6), ("s", 1e9)];
        quantity(text, &units).map(Duration::from_nanos)
    },
    is_valid: |quantum| !quantum.is_zero(),
};

pub(crate) const STACK_SIZE: Setting<usize> = Setting {
    method: "stack_size",
    variable: "GT_STACK_SIZE",
    accepts: "a size above zero, such as 65536, 512K or 8M",
    parse: |text| {
        let units = [("k", 1024.0), ("m", 1_048_576.0), ("g", 1_073_741_824.0), ("", 1.0)];
        let text = text.strip_suffix("ib").or_else(|| text.strip_suffix('b')).unwrap_or(text);
        quantity(text, &units)?.try_into().ok()
    },
    is_valid: |size| *size > 0,
};

pub(crate) const BACKEND: Setting<Backend> = Setting {
    method: "backend",
    variable: "GT_BACKEND",
    accepts: "green or os",
    parse: |text| match text {
        "green" => Some(Backend::Green),
        "os" => Some(Backend::Os),
        _ => None,
    },
    is_valid: |_| true,
};

pub(crate) const INTERCEPT: Setting<bool> = switch("intercept", "GT_INTERCEPT");
pub(crate) const ADOPT_THREADS: Setting<bool> = switch("adopt_threads", "GT_ADOPT_THREADS");
pub(crate) const CAPTURE: Setting<bool> = switch("capture", "GT_CAPTURE");

const fn switch(method: &'static str, variable: &'static str) -> Setting<bool> {
    let parse = |text: &str| match text {
        "on" => Some(true),
        "off" => Some(false),
        _ => None,
    };
    Setting { method, variable, accepts: "on or off", parse, is_valid: |_| true }
}

pub(crate) const POLICY: Setting<PolicyMaker> = Setting {
    method: "policy",
    variable: "GT_POLICY",
    accepts: "one of mlfq, mlfq-periodic-boost, mlfq-batched, mlfq-zoned, round-robin, psjf, \
              longest-first and strict-priority",
    parse: |text| {
        Some(match text.replace(['-', '_'], "").as_str() {
            "mlfq" => policy_maker(Mlfq::default()),
            "mlfqperiodicboost" => policy_maker(Mlfq::periodic_boost()),
            "mlfqbatched" => policy_maker(Mlfq::batched()),
            "mlfqzoned" => policy_maker(Mlfq::zoned()),
            "roundrobin" => policy_maker(RoundRobin::default()),
            "psjf" => policy_maker(Psjf::default()),
            "longestfirst" => policy_maker(LongestFirst::default()),
            "strictpriority" => policy_maker(StrictPriority::default()),
            _ => return None,
        })
    },
    is_valid: |_| true,
};

/// A number and one of the units, as a whole count of the smallest unit.
fn quantity(text: &str, units: &[(&str, f64)]) -> Option<u64> {
    let (number, scale) =
        units.iter().find_map(|(unit, scale)| Some((text.strip_suffix(unit)?, scale)))?;
    let value = number.trim().parse::<f64>().ok()? * scale;
    (0.0..u64::MAX as f64).contains(&value).then_some(value.round() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantum_needs_a_unit() {
        let micros = |text| (QUANTUM.parse)(text).map(|quantum| quantum.as_micros());
        let good = ["100us", "100µs", "2ms", "1.5 ms", "1s", "7000ns"].map(micros);
        assert_eq!(good, [100, 100, 2000, 1500, 1_000_000, 7].map(Some));
        assert_eq!(["2", "ms", "-1ms", "infs", "nanms", "1h"].map(micros), [None; 6]);
    }

    #[test]
    fn a_stack_size_is_in_bytes_or_powers_of_1024() {
        let good = ["65536", "512k", "8m", "8mib", "1gb"].map(STACK_SIZE.parse);
        assert_eq!(good, [65536, 512 << 10, 8 << 20, 8 << 20, 1 << 30].map(Some));
        assert_eq!(["big", "-1", "1t"].map(STACK_SIZE.parse), [None; 3]);
    }
}
