include(CheckLanguage)
check_language(CXX)
file(GLOB sources CONFIGURE_DEPENDS *.c)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  file(GLOB sources CONFIGURE_DEPENDS *.c *.cpp)
endif()

foreach(source IN LISTS sources)
  get_filename_component(name "${source}" NAME_WE)
  add_executable(${name} "${source}")
  set_target_properties(${name} PROPERTIES C_STANDARD 99 CXX_STANDARD 17)
  target_link_libraries(${name} PRIVATE stageqp::stageqp ${stageqp_maths_library})
endforeach()

# Windows looks for a DLL beside the program.
if(WIN32)
  add_custom_command(TARGET tiny_qp POST_BUILD VERBATIM
    COMMAND "${CMAKE_COMMAND}" -E copy_if_different "$<TARGET_FILE:stageqp::stageqp>" "$<TARGET_FILE_DIR:tiny_qp>")
endif()
