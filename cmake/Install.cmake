# The relocatable package: libraries, headers, CMake and pkg-config files; and its binary archive.
include(CMakePackageConfigHelpers)

set(stageqp_package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/stageqp")
configure_package_config_file(cmake/stageqpConfig.cmake.in stageqpConfig.cmake
  INSTALL_DESTINATION "${stageqp_package_dir}" PATH_VARS CMAKE_INSTALL_BINDIR CMAKE_INSTALL_LIBDIR CMAKE_INSTALL_INCLUDEDIR)
# No release removes anything, so any newer one will do.
write_basic_package_version_file(stageqpConfigVersion.cmake COMPATIBILITY AnyNewerVersion)

file(RELATIVE_PATH stageqp_pc_to_include "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
list(JOIN stageqp_system_libraries " -l" stageqp_pc_private)
configure_file(cmake/stageqp.pc.in stageqp.pc @ONLY)

install(DIRECTORY "${stageqp_built}/" DESTINATION "${CMAKE_INSTALL_LIBDIR}" USE_SOURCE_PERMISSIONS PATTERN "*.dll" EXCLUDE)
if(WIN32)
  install(PROGRAMS "${stageqp_built}/${stageqp_shared_file}" DESTINATION "${CMAKE_INSTALL_BINDIR}")
endif()
install(DIRECTORY include/ DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(FILES "${PROJECT_BINARY_DIR}/stageqpConfig.cmake" "${PROJECT_BINARY_DIR}/stageqpConfigVersion.cmake" cmake/Targets.cmake
  DESTINATION "${stageqp_package_dir}")
install(FILES "${PROJECT_BINARY_DIR}/stageqp.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
install(FILES package.xml DESTINATION "${CMAKE_INSTALL_DATADIR}/stageqp")
install(FILES LICENSE-MIT LICENSE-APACHE DESTINATION "${CMAKE_INSTALL_DOCDIR}")

add_executable(stageqp_command cmake/command.c)
target_link_libraries(stageqp_command PRIVATE stageqp::stageqp)
file(RELATIVE_PATH stageqp_bin_to_lib "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
set_target_properties(stageqp_command PROPERTIES OUTPUT_NAME stageqp RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin"
  INSTALL_RPATH "$<IF:$<PLATFORM_ID:Darwin>,@loader_path,$ORIGIN>/${stageqp_bin_to_lib}")
install(TARGETS stageqp_command RUNTIME DESTINATION "${CMAKE_INSTALL_BINDIR}")

# One archive that holds a layer and the library.
function(stageqp_add_whole_archive name whole)
  set(library "${stageqp_built}/${stageqp_static_file}")
  if(MSVC)
    set(merge COMMAND "${CMAKE_AR}" /NOLOGO "/OUT:${whole}" "${library}" "$<TARGET_FILE:stageqp_${name}>")
  else()
    set(merge
      COMMAND "${CMAKE_COMMAND}" -E copy "${library}" "${whole}"
      COMMAND "${CMAKE_AR}" rcs "${whole}" "$<TARGET_OBJECTS:stageqp_${name}>")
  endif()
  add_custom_command(OUTPUT "${whole}" ${merge} DEPENDS stageqp_${name} "${library}" COMMAND_EXPAND_LISTS VERBATIM)
  add_custom_target(stageqp_${name}_whole ALL DEPENDS "${whole}")
  add_dependencies(stageqp_${name}_whole stageqp_cargo)
endfunction()

# A package under a peer's name lies where no search finds it, so that it replaces the peer only where asked to. It
# stands for each of its VERSIONS, the newest first, and turns the peer's FLAGS on. Under each of its PREFIXES it sets
# the variables of a find module.
function(stageqp_install_drop_in name package)
  cmake_parse_arguments(PARSE_ARGV 2 given "" "" "VERSIONS;TARGETS;FLAGS;PREFIXES")
  list(JOIN given_TARGETS " " targets)
  list(JOIN given_FLAGS " " flags)
  list(JOIN given_PREFIXES " " prefixes)
  string(TOLOWER ${package} file_stem)
  set(whole_file "${CMAKE_STATIC_LIBRARY_PREFIX}stageqp_${name}_whole${CMAKE_STATIC_LIBRARY_SUFFIX}")
  stageqp_add_whole_archive(${name} "${PROJECT_BINARY_DIR}/${whole_file}")
  set(folder "${PROJECT_BINARY_DIR}/stand_ins/${name}")
  set(version_file "${folder}/${file_stem}-config-version.cmake")
  configure_file(cmake/standInConfig.cmake.in "${folder}/${file_stem}-config.cmake" @ONLY)
  list(POP_FRONT given_VERSIONS newest)
  write_basic_package_version_file("${version_file}" VERSION ${newest} COMPATIBILITY SameMajorVersion)
  foreach(older IN LISTS given_VERSIONS)
    file(APPEND "${version_file}" "if(PACKAGE_FIND_VERSION VERSION_EQUAL ${older})\n  set(PACKAGE_VERSION_EXACT TRUE)\nendif()\n")
  endforeach()
  install(DIRECTORY "${folder}" DESTINATION "${stageqp_package_dir}")
  install(FILES "$<TARGET_FILE:stageqp_${name}>" "${PROJECT_BINARY_DIR}/${whole_file}" DESTINATION "${CMAKE_INSTALL_LIBDIR}")
endfunction()
stageqp_install_drop_in(piqp piqp VERSIONS 0.7.0 0.6.2 TARGETS piqp::piqp_c)
stageqp_install_drop_in(osqp osqp VERSIONS 1.0.0 TARGETS osqp::osqp osqp::osqpstatic
  FLAGS OSQP_HAVE_SHARED_LIB OSQP_HAVE_STATIC_LIB)
stageqp_install_drop_in(osqp06 osqp VERSIONS 0.6.3 TARGETS osqp::osqp osqp::osqpstatic)
stageqp_install_drop_in(osqp05 osqp VERSIONS 0.5.0 TARGETS osqp::osqp osqp::osqpstatic)
stageqp_install_drop_in(qpoases qpOASES VERSIONS 3.2.2 3.2.1 3.2.0 TARGETS qpOASES::qpOASES qpOASES
  PREFIXES qpOASES QPOASES qpoases)

if(stageqp_is_top_level)
  set(CPACK_GENERATOR TGZ)
  set(CPACK_PACKAGE_FILE_NAME "stageqp-${PROJECT_VERSION}-${CMAKE_SYSTEM_NAME}-${CMAKE_SYSTEM_PROCESSOR}")
  include(CPack)
endif()
