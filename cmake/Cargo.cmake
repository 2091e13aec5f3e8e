# Builds both libraries with cargo, into ${stageqp_built}. They are always optimised: a debug build of the kernels
# would miss every deadline.

include("${CMAKE_CURRENT_LIST_DIR}/FindCargo.cmake")
include("${CMAKE_CURRENT_LIST_DIR}/RustTarget.cmake")

set(stageqp_built "${PROJECT_BINARY_DIR}/lib")
set(stageqp_cargo_out "${STAGEQP_CARGO_TARGET_DIR}/${stageqp_triple}/release")
set(stageqp_static_file libstageqp.a)
if(WIN32)
  set(stageqp_shared_file stageqp.dll)
  set(stageqp_link_name libstageqp.dll.a)
  if(stageqp_triple MATCHES "msvc$")
    set(stageqp_static_file stageqp.lib)
    set(stageqp_link_name stageqp.dll.lib)
  endif()
  set(stageqp_soname "${stageqp_built}/${stageqp_link_name}")
  set(stageqp_system_libraries ntdll userenv ws2_32 dbghelp)
elseif(APPLE)
  set(stageqp_link_name libstageqp.dylib)
  set(stageqp_soname libstageqp.${PROJECT_VERSION_MAJOR}.dylib)
  set(stageqp_shared_file libstageqp.${PROJECT_VERSION}.dylib)
  list(APPEND stageqp_linker_flags -C "link-arg=-Wl,-install_name,@rpath/${stageqp_soname}")
  set(stageqp_system_libraries m)
else()
  set(stageqp_link_name libstageqp.so)
  set(stageqp_soname libstageqp.so.${PROJECT_VERSION_MAJOR})
  set(stageqp_shared_file libstageqp.so.${PROJECT_VERSION})
  list(APPEND stageqp_linker_flags -C "link-arg=-Wl,-soname,${stageqp_soname}")
  set(stageqp_system_libraries pthread dl m)
endif()

# The target is always named, or a build.target in the user's Cargo configuration would decide what is built, and where.
set(stageqp_compile "${STAGEQP_CARGO}" rustc --target ${stageqp_triple})
if(STAGEQP_GLIBC)
  find_program(STAGEQP_ZIGBUILD cargo-zigbuild NO_CMAKE_FIND_ROOT_PATH)
  if(NOT STAGEQP_ZIGBUILD)
    message(FATAL_ERROR "STAGEQP_GLIBC needs cargo-zigbuild on the path: pip install cargo-zigbuild")
  endif()
  set(stageqp_compile "CARGO=${STAGEQP_CARGO}" "${STAGEQP_ZIGBUILD}" rustc --target ${stageqp_triple}.${STAGEQP_GLIBC})
  # Zig would link an unwinder of its own, which cannot take part in the exception of a host's callback.
  execute_process(COMMAND "${CMAKE_C_COMPILER}" -print-file-name=libgcc_s.so.1
    OUTPUT_VARIABLE stageqp_unwinder OUTPUT_STRIP_TRAILING_WHITESPACE)
  configure_file("${stageqp_unwinder}" "${PROJECT_BINARY_DIR}/libunwinder.so" COPYONLY)
  list(APPEND stageqp_linker_flags -C "link-arg=${PROJECT_BINARY_DIR}/libunwinder.so")
endif()

# The command is built only to be installed.
if(STAGEQP_INSTALL)
  list(APPEND stageqp_compile --features cli)
endif()

set(stageqp_copy COMMAND "${CMAKE_COMMAND}" -E copy_if_different)
set(stageqp_products "${stageqp_built}/${stageqp_static_file}" "${stageqp_built}/${stageqp_shared_file}")
if(WIN32)
  list(APPEND stageqp_products "${stageqp_built}/${stageqp_link_name}")
  set(stageqp_finish ${stageqp_copy} "${stageqp_cargo_out}/${stageqp_static_file}" "${stageqp_cargo_out}/${stageqp_shared_file}"
    "${stageqp_cargo_out}/${stageqp_link_name}" "${stageqp_built}")
else()
  set(stageqp_finish
    COMMAND "${CMAKE_COMMAND}" "-DFROM=${stageqp_cargo_out}/${stageqp_static_file}" "-DTO=${stageqp_built}/${stageqp_static_file}"
      "-DLINKER=${CMAKE_LINKER}" "-DOBJCOPY=${CMAKE_OBJCOPY}" "-DAR=${CMAKE_AR}" -P "${CMAKE_CURRENT_LIST_DIR}/SealArchive.cmake"
    ${stageqp_copy} "${stageqp_cargo_out}/${stageqp_link_name}" "${stageqp_built}/${stageqp_shared_file}"
    COMMAND "${CMAKE_COMMAND}" -E create_symlink ${stageqp_shared_file} "${stageqp_built}/${stageqp_soname}"
    COMMAND "${CMAKE_COMMAND}" -E create_symlink ${stageqp_soname} "${stageqp_built}/${stageqp_link_name}")
endif()

file(MAKE_DIRECTORY "${stageqp_built}")
# Cargo knows what is out of date, so this always runs. Make's job server does not reach it.
add_custom_target(stageqp_cargo ALL
  COMMAND "${CMAKE_COMMAND}" -E env --unset=MAKEFLAGS --unset=MFLAGS
    ${stageqp_compile} --release --lib --locked --target-dir "${STAGEQP_CARGO_TARGET_DIR}" -- ${stageqp_linker_flags}
  ${stageqp_finish}
  BYPRODUCTS ${stageqp_products}
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  COMMENT "Building StageQP with cargo"
  USES_TERMINAL VERBATIM)
