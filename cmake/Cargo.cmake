# Builds both libraries with cargo, into ${stageqp_built}. They are always optimised: a debug build of the kernels
# would miss every deadline.

find_program(STAGEQP_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin" NO_CMAKE_FIND_ROOT_PATH)
if(NOT STAGEQP_CARGO)
  message(FATAL_ERROR "StageQP is written in Rust, and cargo was not found. Install Rust (https://rustup.rs), or set "
    "STAGEQP_CARGO to the path of cargo, or use a binary archive of StageQP, which needs no Rust.")
endif()

set(stageqp_static_file libstageqp.a)
if(APPLE)
  set(stageqp_link_name libstageqp.dylib)
  set(stageqp_soname libstageqp.${PROJECT_VERSION_MAJOR}.dylib)
  set(stageqp_shared_file libstageqp.${PROJECT_VERSION}.dylib)
  set(stageqp_soname_flag "-Wl,-install_name,@rpath/${stageqp_soname}")
  set(stageqp_system_libraries m)
elseif(UNIX)
  set(stageqp_link_name libstageqp.so)
  set(stageqp_soname libstageqp.so.${PROJECT_VERSION_MAJOR})
  set(stageqp_shared_file libstageqp.so.${PROJECT_VERSION})
  set(stageqp_soname_flag "-Wl,-soname,${stageqp_soname}")
  set(stageqp_system_libraries pthread dl m)
else()
  message(FATAL_ERROR "StageQP's CMake build supports Linux and macOS. Elsewhere, use cargo build --release.")
endif()

set(stageqp_triple "${STAGEQP_RUST_TARGET}")
if(CMAKE_CROSSCOMPILING AND NOT stageqp_triple)
  if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64|x86_64)$")
    message(FATAL_ERROR "Set STAGEQP_RUST_TARGET to the Rust target triple of this toolchain.")
  endif()
  string(REPLACE arm64 aarch64 stageqp_triple "${CMAKE_SYSTEM_PROCESSOR}-unknown-linux-gnu")
endif()

set(stageqp_cargo_flags --release --lib --locked --target-dir "${STAGEQP_CARGO_TARGET_DIR}")
set(stageqp_rustc_flags -C "link-arg=${stageqp_soname_flag}")
if(stageqp_triple)
  list(APPEND stageqp_cargo_flags --target ${stageqp_triple})
  list(APPEND stageqp_rustc_flags -C "linker=${CMAKE_C_COMPILER}")
  if(CMAKE_SYSROOT)
    list(APPEND stageqp_rustc_flags -C "link-arg=--sysroot=${CMAKE_SYSROOT}")
  endif()
  if(CMAKE_C_COMPILER_TARGET)
    list(APPEND stageqp_rustc_flags -C "link-arg=--target=${CMAKE_C_COMPILER_TARGET}")
  endif()
endif()

set(stageqp_built "${PROJECT_BINARY_DIR}/lib")
set(stageqp_cargo_out "${STAGEQP_CARGO_TARGET_DIR}/${stageqp_triple}/release")
file(MAKE_DIRECTORY "${stageqp_built}")
# Cargo knows what is out of date, so this always runs. Make's job server does not reach it.
add_custom_target(stageqp_cargo ALL
  COMMAND "${CMAKE_COMMAND}" -E env --unset=MAKEFLAGS --unset=MFLAGS
    "${STAGEQP_CARGO}" rustc ${stageqp_cargo_flags} -- ${stageqp_rustc_flags}
  COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${stageqp_cargo_out}/${stageqp_static_file}" "${stageqp_built}"
  COMMAND "${CMAKE_COMMAND}" -E copy_if_different "${stageqp_cargo_out}/${stageqp_link_name}" "${stageqp_built}/${stageqp_shared_file}"
  COMMAND "${CMAKE_COMMAND}" -E create_symlink ${stageqp_shared_file} "${stageqp_built}/${stageqp_soname}"
  COMMAND "${CMAKE_COMMAND}" -E create_symlink ${stageqp_soname} "${stageqp_built}/${stageqp_link_name}"
  BYPRODUCTS "${stageqp_built}/${stageqp_static_file}" "${stageqp_built}/${stageqp_shared_file}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  COMMENT "Building StageQP with cargo"
  USES_TERMINAL VERBATIM)
