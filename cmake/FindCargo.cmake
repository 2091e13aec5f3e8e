# Sets STAGEQP_CARGO to a cargo that is new enough, and stageqp_cargo_details to what it says of itself.

# rustup's comes first, since a distribution's is mostly old.
set(stageqp_rustup_folders "")
if(NOT "$ENV{CARGO_HOME}" STREQUAL "")
  list(APPEND stageqp_rustup_folders "$ENV{CARGO_HOME}/bin")
endif()
foreach(stageqp_home IN ITEMS "$ENV{HOME}" "$ENV{USERPROFILE}")
  if(NOT stageqp_home STREQUAL "")
    list(APPEND stageqp_rustup_folders "${stageqp_home}/.cargo/bin")
  endif()
endforeach()
find_program(STAGEQP_CARGO cargo HINTS ${stageqp_rustup_folders}
  NO_CMAKE_PATH NO_CMAKE_ENVIRONMENT_PATH NO_PACKAGE_ROOT_PATH NO_CMAKE_FIND_ROOT_PATH)
find_program(STAGEQP_CARGO cargo NO_CMAKE_FIND_ROOT_PATH)
if(NOT STAGEQP_CARGO)
  message(FATAL_ERROR "StageQP is written in Rust, and cargo was not found. Install Rust (https://rustup.rs), or set "
    "STAGEQP_CARGO to the path of cargo, or use a binary archive of StageQP, which needs no Rust.")
endif()

file(STRINGS "${PROJECT_SOURCE_DIR}/Cargo.toml" stageqp_least_rust REGEX "^rust-version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9.]+" stageqp_least_rust "${stageqp_least_rust}")
execute_process(COMMAND "${STAGEQP_CARGO}" -vV WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  OUTPUT_VARIABLE stageqp_cargo_details ERROR_VARIABLE stageqp_cargo_errors)
if(NOT stageqp_cargo_details MATCHES "cargo ([0-9]+\\.[0-9]+\\.[0-9]+)")
  set(stageqp_cargo_fault "${STAGEQP_CARGO} does not tell its version. ${stageqp_cargo_errors}")
elseif(CMAKE_MATCH_1 VERSION_LESS stageqp_least_rust)
  set(stageqp_cargo_fault "${STAGEQP_CARGO} is too old: its version is ${CMAKE_MATCH_1}.")
endif()
if(DEFINED stageqp_cargo_fault)
  # The next run searches again, and so finds one that has been installed meanwhile.
  unset(STAGEQP_CARGO CACHE)
  message(FATAL_ERROR "StageQP needs Rust ${stageqp_least_rust} or later, and ${stageqp_cargo_fault} Run `rustup update`, "
    "or install Rust (https://rustup.rs), or set STAGEQP_CARGO to the path of a newer cargo.")
endif()
