# The layers that serve PIQP's, OSQP's and qpOASES's interfaces. They are archives with hidden symbols, so that one part
# of a process may use them while another uses the real library.
set(sources_piqp piqp.c)
set(sources_osqp osqp1.c osqp1_matrices.c)
set(sources_osqp06 osqp06.c osqp06_matrices.c)
set(sources_osqp05 ${sources_osqp06})
set(sources_qpoases qpoases.c)

foreach(name IN LISTS stageqp_drop_ins)
  stageqp_drop_in_headers(${name} "${PROJECT_SOURCE_DIR}/include" headers)
  add_library(stageqp_${name} STATIC ${sources_${name}})
  add_library(stageqp::${name} ALIAS stageqp_${name})
  set_target_properties(stageqp_${name} PROPERTIES C_STANDARD 99 C_VISIBILITY_PRESET hidden POSITION_INDEPENDENT_CODE ON)
  target_include_directories(stageqp_${name} PUBLIC ${headers})
  target_link_libraries(stageqp_${name} PUBLIC stageqp::stageqp ${stageqp_maths_library})
  # Like the library itself, they are optimised in every build type.
  target_compile_options(stageqp_${name} PRIVATE $<$<NOT:$<C_COMPILER_ID:MSVC>>:-O3>)
  if(NOT STAGEQP_INSTALL)
    set_target_properties(stageqp_${name} PROPERTIES EXCLUDE_FROM_ALL ON)
  endif()
endforeach()
