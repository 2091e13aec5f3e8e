cmake_minimum_required(VERSION 3.18)

file(STRINGS "${CMAKE_CURRENT_LIST_DIR}/Cargo.toml" stageqp_version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" stageqp_version "${stageqp_version}")
project(stageqp VERSION ${stageqp_version} DESCRIPTION "A solver for multistage optimisation" LANGUAGES C)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" stageqp_is_top_level)
option(STAGEQP_BUILD_EXAMPLES "Build the examples" ${stageqp_is_top_level})
option(STAGEQP_INSTALL "Install the package" ${stageqp_is_top_level})
set(STAGEQP_RUST_TARGET "" CACHE STRING "The Rust target triple; by default it follows the toolchain")
set(STAGEQP_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds")
if(stageqp_is_top_level AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The build type" FORCE)
endif()

include(GNUInstallDirs)
include(cmake/Cargo.cmake)
include(cmake/Targets.cmake)
stageqp_define_targets(GLOBAL "${stageqp_built}" "${PROJECT_SOURCE_DIR}/include"
  "${stageqp_shared_file}" "${stageqp_soname}" "${stageqp_static_file}" "${stageqp_system_libraries}")
add_dependencies(stageqp::stageqp stageqp_cargo)
add_dependencies(stageqp::static stageqp_cargo)

if(STAGEQP_BUILD_EXAMPLES)
  add_subdirectory(c_examples)
endif()
if(STAGEQP_INSTALL)
  include(cmake/Install.cmake)
endif()
