# The two targets, the same in the build tree and in the installed package. `scope` is GLOBAL or empty.
function(stageqp_define_targets scope library_dir include_dir shared_file soname static_file system_libraries)
  if(APPLE)
    set(soname "@rpath/${soname}")
  endif()
  add_library(stageqp::stageqp SHARED IMPORTED ${scope})
  set_target_properties(stageqp::stageqp PROPERTIES
    IMPORTED_LOCATION "${library_dir}/${shared_file}"
    IMPORTED_SONAME "${soname}"
    INTERFACE_INCLUDE_DIRECTORIES "${include_dir}")
  add_library(stageqp::static STATIC IMPORTED ${scope})
  set_target_properties(stageqp::static PROPERTIES
    IMPORTED_LOCATION "${library_dir}/${static_file}"
    INTERFACE_INCLUDE_DIRECTORIES "${include_dir}"
    INTERFACE_LINK_LIBRARIES "${system_libraries}")
endfunction()
