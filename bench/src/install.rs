//! Puts the peers in a cache outside the checkout, each when it is first needed.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};

use crate::process::output;

const FLINK: &str = "apache-flink-libraries==2.3.0";
const DUCKDB: &str = "duckdb==2.0.1";
const LEAST_JAVA: u32 = 17;

pub(crate) fn cache() -> anyhow::Result<PathBuf> {
    let under = |variable, path| env::var_os(variable).map(|folder| Path::new(&folder).join(path));
    let cache = under("TIDEMILL_BENCH_CACHE", "")
        .or_else(|| under("XDG_CACHE_HOME", "tidemill/bench"))
        .or_else(|| under("HOME", ".cache/tidemill/bench"))
        .context("set TIDEMILL_BENCH_CACHE to a folder for the peers and their input")?;
    std::fs::create_dir_all(&cache).with_context(|| format!("cannot create {}", cache.display()))?;
    Ok(cache.canonicalize()?)
}

/// A file under bench/peers.
pub(crate) fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("peers").join(path)
}

/// The program with DBSP's circuits.
pub(crate) fn dbsp() -> anyhow::Result<PathBuf> {
    let target = cache()?.join("dbsp");
    let mut cargo = Command::new("cargo");
    cargo.args(["build", "--release", "--locked", "--manifest-path"]).arg(source("dbsp/Cargo.toml"));
    // An incremental build would give slower code.
    output(cargo.arg("--target-dir").arg(&target).env("CARGO_INCREMENTAL", "0"))?;
    Ok(target.join("release/nexmark-dbsp"))
}

/// A Python that can import `duckdb`.
pub(crate) fn duckdb() -> anyhow::Result<PathBuf> {
    python_with(DUCKDB)
}

/// The class path of Flink and of the program that drives it.
pub(crate) fn flink() -> anyhow::Result<String> {
    let needs =
        || format!("Flink needs a JDK of Java {LEAST_JAVA}, such as Debian's openjdk-17-jdk-headless");
    let version = output(Command::new("javac").arg("-version")).with_context(needs)?;
    let major = version.split([' ', '.', '-', '\n']).nth(1).and_then(|major| major.parse().ok());
    ensure!(major >= Some(LEAST_JAVA), "{}; this is {}", needs(), version.trim());
    let find = "import sysconfig; print(sysconfig.get_path('purelib'))";
    let packages = output(Command::new(python_with(FLINK)?).args(["-c", find]))?;
    let (jars, classes) = (format!("{}/pyflink/lib/*", packages.trim_end()), cache()?.join("flink"));
    let mut javac = Command::new("javac");
    output(javac.args(["-proc:none", "-cp", &jars, "-d"]).arg(&classes).arg(source("flink/Nexmark.java")))?;
    Ok(format!("{}:{jars}", classes.display()))
}

fn python_with(package: &str) -> anyhow::Result<PathBuf> {
    let environment = cache()?.join("venv");
    if !environment.join("bin/pip").exists() {
        output(Command::new("python3").args(["-m", "venv"]).arg(&environment))
            .context("the peers need Python 3 with its venv module")?;
    }
    let python = environment.join("bin/python");
    output(Command::new(&python).args(["-m", "pip", "install", "--quiet", "--no-deps", package]))?;
    Ok(python)
}
