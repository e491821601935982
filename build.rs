//! Compiles the API with protox, so that building needs no `protoc`.

use std::error::Error;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto");
    let mut compiler = protox::Compiler::new(["proto"])?;
    // Source info carries the comments that reflection serves.
    compiler.include_source_info(true).include_imports(true);
    compiler.open_files(
        ["communication", "instrument", "trust"].map(|name| format!("fdi/opcua/v1/{name}.proto")),
    )?;

    let out_dir = PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out_dir.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;
    let mut with_names = tonic_prost_build::Config::new();
    with_names.enable_type_names();
    tonic_prost_build::configure()
        .build_server(false)
        // Its `connect` constructor would clash with the RPC Connect.
        .build_transport(false)
        // So that a new value or a new kind of value breaks no program's match.
        .enum_attribute(".", "#[non_exhaustive]")
        // Unboxed, a structure would set the size of every array element.
        .boxed(".fdi.opcua.v1.Value.kind.structure_value")
        .compile_fds_with_config(compiler.file_descriptor_set(), with_names)?;

    // The server's traits go in a file of their own, which stays out of the public API.
    let server_dir = out_dir.join("server");
    std::fs::create_dir_all(&server_dir)?;
    tonic_prost_build::configure()
        .build_client(false)
        .extern_path(".fdi.opcua.v1", "crate::api")
        .out_dir(server_dir)
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
