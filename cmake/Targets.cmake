# The targets, which are the same in the build tree and in the installed package.
set(stageqp_drop_ins piqp osqp osqp06 osqp05 qpoases)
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

# The folder of a layer's headers, and for OSQP the one above it: programs include both <osqp.h> and <osqp/osqp.h>.
function(stageqp_drop_in_headers name include_dir out)
  set(folders_piqp piqp)
  set(folders_osqp osqp1/osqp osqp1)
  set(folders_osqp06 osqp06/osqp osqp06)
  set(folders_osqp05 osqp05/osqp osqp05)
  set(folders_qpoases qpoases)
  list(TRANSFORM folders_${name} PREPEND "${include_dir}/stageqp/drop_in/" OUTPUT_VARIABLE folders)
  set(${out} "${folders}" PARENT_SCOPE)
endfunction()

function(stageqp_import_drop_in name include_dir archive)
  stageqp_drop_in_headers(${name} "${include_dir}" headers)
  add_library(stageqp::${name} STATIC IMPORTED)
  set_target_properties(stageqp::${name} PROPERTIES IMPORTED_LOCATION "${archive}" INTERFACE_INCLUDE_DIRECTORIES "${headers}")
  target_link_libraries(stageqp::${name} INTERFACE stageqp::stageqp ${stageqp_maths_library})
endfunction()

# A target under a peer's name. Projects read its properties, and expect what the peer has there: one folder of headers,
# and one file that links by itself. All else comes through a second target.
function(stageqp_import_stand_in target name include_dir whole_archive system_libraries)
  stageqp_drop_in_headers(${name} "${include_dir}" headers)
  list(POP_FRONT headers own_headers)
  set(rest stageqp::${name}_requirements)
  if(NOT TARGET ${rest})
    add_library(${rest} INTERFACE IMPORTED)
    target_include_directories(${rest} INTERFACE ${headers} "${include_dir}")
    target_link_libraries(${rest} INTERFACE ${system_libraries})
  endif()
  add_library(${target} STATIC IMPORTED)
  set_target_properties(${target} PROPERTIES
    IMPORTED_LOCATION "${whole_archive}"
    INTERFACE_INCLUDE_DIRECTORIES "${own_headers}"
    INTERFACE_LINK_LIBRARIES ${rest})
endfunction()
