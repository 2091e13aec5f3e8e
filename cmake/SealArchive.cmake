# Makes a copy of cargo's static library that defines the stageqp_ symbols alone:
#
#   cmake -DFROM=target/release/libstageqp.a -DTO=libstageqp.a -P cmake/SealArchive.cmake
#
# Cargo's archive also defines Rust's runtime and its own sqrt, fmod and cbrt, which would clash with another Rust
# library and replace the host's. Linking it into one object resolves those references inside, and then they can be local.
# LINKER, OBJCOPY and AR name the tools of another toolchain.
cmake_minimum_required(VERSION 3.18)
if(NOT FROM OR NOT TO)
  message(FATAL_ERROR "Set FROM to cargo's archive, and TO to the archive to make.")
endif()
if(EXISTS "${TO}" AND NOT "${FROM}" IS_NEWER_THAN "${TO}")
  return()
endif()
set(tools LINKER OBJCOPY AR)
set(defaults ld objcopy ar)
foreach(tool default IN ZIP_LISTS tools defaults)
  if(NOT ${tool})
    set(${tool} ${default})
  endif()
endforeach()

function(run)
  execute_process(COMMAND ${ARGN} RESULT_VARIABLE failure ERROR_VARIABLE errors)
  if(failure)
    message(FATAL_ERROR "${ARGV0} failed (${failure}): ${errors}")
  endif()
endfunction()

# The header lists the interface, and a linker takes from an archive only what is asked for.
file(READ "${CMAKE_CURRENT_LIST_DIR}/../include/stageqp.h" header)
string(REGEX REPLACE "//[^\n]*" "" header "${header}")
string(REGEX MATCHALL "stageqp_[a-z0-9_]+\\(" functions "${header}")
list(TRANSFORM functions REPLACE "\\(" "")
set(object "${TO}.o")
if(APPLE)
  list(TRANSFORM functions PREPEND "-u;_" OUTPUT_VARIABLE wanted)
  run("${LINKER}" -r ${wanted} -exported_symbol "_stageqp_*" "${FROM}" -o "${object}")
else()
  list(TRANSFORM functions PREPEND "--undefined=" OUTPUT_VARIABLE wanted)
  # lld takes the architecture from an object, and not from an archive. So one of the library's own goes first.
  execute_process(COMMAND "${AR}" t "${FROM}" OUTPUT_VARIABLE members)
  string(REGEX MATCH "stageqp[^\r\n]*\\.o" member "${members}")
  run("${AR}" p "${FROM}" "${member}" OUTPUT_FILE "${TO}.first.o")
  run("${LINKER}" -r ${wanted} "${TO}.first.o" "${FROM}" -o "${object}")
  # Without their groups, our sections cannot be dropped in favour of another Rust library's.
  run("${OBJCOPY}" --wildcard "--keep-global-symbol=stageqp_*" --strip-debug -R .group -R .llvmbc -R .llvmcmd "${object}")
endif()
file(REMOVE "${TO}")
run("${AR}" rcs "${TO}" "${object}")
file(REMOVE "${object}" "${TO}.first.o")
