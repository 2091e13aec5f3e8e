# The targets, which are the same in the build tree and in the installed package.
set(stageqp_drop_ins piqp osqp osqp06)
if(NOT WIN32)
  set(stageqp_maths_library m)
endif()

# `scope` is GLOBAL or empty. `link_name` is the SONAME, or on Windows the import library's path.
function(stageqp_define_targets scope include_dir shared_path link_name static_path system_libraries)
  add_library(stageqp::stageqp SHARED IMPORTED ${scope})
  set_target_properties(stageqp::stageqp PROPERTIES
    IMPORTED_LOCATION "${shared_path}"
    INTERFACE_INCLUDE_DIRECTORIES "${include_dir}")
  if(WIN32)
    set_target_properties(stageqp::stageqp PROPERTIES IMPORTED_IMPLIB "${link_name}")
  elseif(APPLE)
    set_target_properties(stageqp::stageqp PROPERTIES IMPORTED_SONAME "@rpath/${link_name}")
  else()
    set_target_properties(stageqp::stageqp PROPERTIES IMPORTED_SONAME "${link_name}")
  endif()
  add_library(stageqp::static STATIC IMPORTED ${scope})
  set_target_properties(stageqp::static PROPERTIES
    IMPORTED_LOCATION "${static_path}"
    INTERFACE_INCLUDE_DIRECTORIES "${include_dir}"
    INTERFACE_LINK_LIBRARIES "${system_libraries}")
endfunction()

# Programs include both <osqp.h> and <osqp/osqp.h>.
function(stageqp_drop_in_headers name include_dir out)
  set(folders_piqp piqp)
  set(folders_osqp osqp1 osqp1/osqp)
  set(folders_osqp06 osqp06 osqp06/osqp)
  list(TRANSFORM folders_${name} PREPEND "${include_dir}/stageqp/drop_in/" OUTPUT_VARIABLE folders)
  set(${out} "${folders}" PARENT_SCOPE)
endfunction()

function(stageqp_import_drop_in target name include_dir archive)
  stageqp_drop_in_headers(${name} "${include_dir}" headers)
  add_library(${target} STATIC IMPORTED)
  set_target_properties(${target} PROPERTIES IMPORTED_LOCATION "${archive}" INTERFACE_INCLUDE_DIRECTORIES "${headers}")
  target_link_libraries(${target} INTERFACE stageqp::stageqp ${stageqp_maths_library})
endfunction()
