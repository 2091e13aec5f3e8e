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

# A package under a peer's name lies where no search finds it, so that it replaces the peer only where asked to.
function(stageqp_install_drop_in name package version targets)
  set(folder "${PROJECT_BINARY_DIR}/stand_ins/${name}")
  configure_file(cmake/standInConfig.cmake.in "${folder}/${package}-config.cmake" @ONLY)
  write_basic_package_version_file("${folder}/${package}-config-version.cmake" VERSION ${version} COMPATIBILITY SameMajorVersion)
  install(DIRECTORY "${folder}" DESTINATION "${stageqp_package_dir}")
  install(FILES "$<TARGET_FILE:stageqp_${name}>" DESTINATION "${CMAKE_INSTALL_LIBDIR}")
endfunction()
stageqp_install_drop_in(piqp piqp 0.6.2 piqp::piqp_c)
stageqp_install_drop_in(osqp osqp 1.0.0 "osqp::osqp osqp::osqpstatic")
stageqp_install_drop_in(osqp06 osqp 0.6.3 "osqp::osqp osqp::osqpstatic")

if(stageqp_is_top_level)
  set(CPACK_GENERATOR TGZ)
  set(CPACK_PACKAGE_FILE_NAME "stageqp-${PROJECT_VERSION}-${CMAKE_SYSTEM_NAME}-${CMAKE_SYSTEM_PROCESSOR}")
  include(CPack)
endif()
