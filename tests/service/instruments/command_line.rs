use super::*;

struct Shell {
    device: Device,
    directory: tempfile::TempDir,
}

impl Shell {
    fn new() -> Self {
        Self { device: device(), directory: tempfile::tempdir().unwrap() }
    }

    /// With no settings. Checks the exit code, and gives both outputs.
    async fn run(&self, code: i32, words: &str) -> String {
        let mut command = binary(&Vec::from_iter(words.split(' ')));
        command.args([
            "--address",
            &self.device.url(),
            "--start-node",
            START,
            "--state-dir",
            "state",
        ]);
        if words.starts_with("instrument") {
            command.args(["--edd", "valve.edd"]);
        }
        put(&self.directory.path().join("valve.edd"), std::fs::read(EDD).unwrap());
        let (own, out, err) = run(command.current_dir(&self.directory)).await;
        assert_eq!(own, code, "{words}: {out}{err}");
        out + &err
    }
}

#[tokio::test]
async fn parameters_are_shown_got_and_set_without_settings() {
    let shell = Shell::new();
    assert_eq!(
        shell.run(0, "instrument get level mode delay --language de").await,
        "level  Füllstand  2.5 m\nmode              Einfach\ndelay             1.5 s\n"
    );
    let shown = shell.run(0, "instrument show").await;
    let lines = Vec::from_iter(
        shown.lines().take(6).map(|line| Vec::from_iter(line.split_whitespace()).join(" ")),
    );
    assert_eq!(
        lines,
        [
            "Valve",
            "level Level 2.5 m read-only",
            "Setup",
            "unit Unit m m, mm",
            "limit Limit 5.0 m 0 to 10",
            "calibrate Calibrate method"
        ]
    );
    assert!(shell.run(0, "instrument list").await.contains("normal  Radar  SN-LT-101"));
    assert!(
        shell
            .run(1, "instrument set limit=50")
            .await
            .contains("limit  not sent\nerror: limit: the EDD allows 0 to 10, not 50")
    );
    assert!(
        shell
            .run(0, "instrument set limit=50 unit=mm")
            .await
            .starts_with("limit  Limit  50.0 mm  written\n")
    );
    shell.run(0, "instrument set --offline limit=2").await;
    let json: serde_json::Value =
        serde_json::from_str(&shell.run(0, "instrument get --offline --json limit").await).unwrap();
    assert_eq!(
        (&json["values"][0]["value"]["floatValue"], &json["values"][0]["unit"]),
        (&2.0.into(), &"m".into())
    );
    assert!(
        shell
            .run(0, "instrument watch limit --count 1")
            .await
            .ends_with("Z  limit  Limit  50.0 mm\n")
    );
    assert!(!shell.run(2, "instrument set pin hunter2").await.contains("hunter2"));
    assert_eq!(touched(&shell.device), ["Unit", "Limit"]);
}

#[tokio::test]
async fn a_script_s_answers_go_to_their_own_prompts_or_the_method_aborts() {
    let shell = Shell::new();
    for (answers, expected) in [
        ("--answer 8 --answer Yes", "put --answer ok in its place"),
        ("--answer ok --answer 11 --answer 2", "prompt 2: the EDD allows 0 to 10"),
        ("--answer ok --answer 8", "prompt 3: there is no terminal"),
        ("--answer ok --answer 8 --answer No", "the method was aborted: "),
    ] {
        let output = shell.run(1, &format!("instrument run calibrate {answers}")).await;
        assert!(output.contains(expected), "{output}");
    }
    assert_eq!(
        (touched(&shell.device), shell.device.value("Mode")),
        (vec!["Mode".to_owned(); 8], 0_u8.into())
    );
    let output = shell.run(0, "instrument run calibrate --answer ok --answer 8 --answer 2").await;
    assert!(
        output.starts_with("Fill the tank\n> ok\nLimit?\n> 8\n")
            && output.ends_with("  2) Yes\n> 2\nDone\n"),
        "{output}"
    );
    assert_eq!(shell.device.value("Limit"), 8_f32.into());
    assert_eq!(shell.run(0, "instrument run twice -4").await, "Result: -8\n");
}

#[tokio::test]
async fn save_and_restore_replace_a_transmitter_and_neither_acts_unasked() {
    let shell = Shell::new();
    assert_eq!(shell.run(0, "instrument save old.csv").await, "Saved 9 parameters to old.csv.\n");
    alter(&shell.device, "Limit", 7_f32);
    assert!(shell.run(2, "instrument save old.csv").await.contains("--force"));
    assert!(
        shell
            .run(1, "instrument compare old.csv")
            .await
            .contains("limit  Limit  7.0 m   5.0 m\n8 equal, 1 different.")
    );
    assert!(shell.run(2, "instrument restore old.csv").await.contains("give --yes"));
    shell.run(0, "instrument restore old.csv --dry-run").await;
    assert_eq!(touched(&shell.device), [""; 0]);
    assert!(
        shell
            .run(0, "instrument restore old.csv --yes")
            .await
            .ends_with("limit  written\nWrote 1 parameter. The device reads back equal.\n")
    );
    shell.run(0, "instrument save --offline").await;
    shell.run(0, "instrument compare offline old.csv").await;
}

#[tokio::test]
async fn edd_run_honours_conditions_limits_and_actions() {
    let shell = Shell::new();
    assert!(shell.run(2, "edd run valve.edd write_limit limit=50").await.contains("0 to 10"));
    assert!(shell.run(1, "edd run valve.edd write_cutoff cutoff=1").await.contains("VALIDITY"));
    assert!(shell.run(1, "edd run valve.edd write_delay delay=1").await.contains("SCALING_FACTOR"));
    assert!(shell.run(1, "edd run valve.edd read_sly").await.contains("PRE_READ_ACTIONS"));
    assert_eq!(touched(&shell.device), [""; 0]);
    alter(&shell.device, "Unit", 2_u8);
    shell.run(0, "edd run valve.edd write_limit limit=50").await;
    shell.run(0, "edd run valve.edd write_percent percent=50").await;
    assert!(shell.run(0, "edd run valve.edd read_percent").await.starts_with("percent  50.0\n"));
    assert_eq!(
        (touched(&shell.device), shell.device.value("Fraction")),
        (["Limit", "Fraction", "LT-101/Zero"].map(String::from).into(), 0.5_f32.into())
    );
}

#[cfg(feature = "simulator")]
#[tokio::test]
async fn the_example_calibrates_the_simulator_and_a_generated_edd_has_menus_and_units() {
    let ((_process, plant), directory) =
        (crate::simulator::simulate(&["--devices", "3"]).await, tempfile::tempdir().unwrap());
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/level.edd");
    let on = async |tag: &str, edd: &str, words: &str| {
        let mut command = binary(&Vec::from_iter(words.split(' ')));
        command.args([
            "--address",
            &plant,
            "--start-node",
            &format!("ns=4;s={tag}"),
            "--state-dir",
            "state",
        ]);
        let (code, out, err) = run(command
            .args(["--edd", edd].iter().filter(|_| !edd.is_empty()))
            .current_dir(&directory))
        .await;
        assert_eq!(code, 0, "{words}: {out}{err}");
        out
    };
    on("LT-101", example, "instrument set level_unit=ft damping=4").await;
    let told =
        on("LT-101", example, "instrument run calibrate --answer ok --answer 20 --answer Yes")
            .await;
    assert!(told.contains(" ft. Return the loop"), "{told}");
    on("LT-101", example, "instrument save a.csv").await;
    on("LT-102", example, "instrument restore a.csv --yes").await;
    assert_eq!(on("LT-102", example, "instrument compare a.csv").await, "5 equal, 0 different.\n");

    put(&directory.path().join("own.edd"), on("LT-101", "", "edd generate").await);
    let shown = on("LT-102", "own.edd", "instrument show").await;
    let high =
        regex::Regex::new(r"\n      AnalogSignal\n(.*\n)*        \w+EURange_High .* 20\.0\d* ft\n")
            .unwrap();
    assert!(high.is_match(&shown), "{shown}");
}

#[tokio::test]
async fn a_terminal_that_closes_runs_the_abort_methods() {
    let (device, directory) = (device(), tempfile::tempdir().unwrap());
    let slow = std::fs::read_to_string(EDD).unwrap().replace("ACKNOWLEDGE(", "DELAY(600, ");
    put(&directory.path().join("v.edd"), slow);
    let mut command = binary(&["instrument", "run", "calibrate", "--edd", "v.edd"]);
    command.args(["--address", &device.url(), "--start-node", START, "--state-dir", "state"]);
    let process = Process::start(command.current_dir(&directory));
    process.find("(Fill the tank)").await;
    process.signal("HUP");
    assert_eq!((process.finish().await.0, device.value("Mode")), (Some(130), 0_u8.into()));
}
