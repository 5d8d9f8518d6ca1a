# From Stokes Q and U, through RM-Tools, to a table of Faraday components. In the cubes' folder:
#   stimela run recipe.yml q=Q.fits u=U.fits freq=freq.txt cutoff=0.001

_include: (.)cabs.yml

opts:
  backend:
    select: native

# RM-Tools exits with 0 when it fails, so its cabs require the files that it should write.
cabs:
  rmsynth3d:
    command: rmsynth3d
    policies: {prefix: "-"}
    inputs:
      q: {dtype: File, required: true, policies: {positional: true}}
      u: {dtype: File, required: true, policies: {positional: true}}
      freq: {dtype: File, required: true, policies: {positional: true}}
      phi-max: {dtype: float, nom_de_guerre: l}
      prefix: {dtype: str, required: true, nom_de_guerre: o}
    outputs:
      fdf: {dtype: File, must_exist: true, implicit: "{current.prefix}FDF_tot_dirty.fits"}
      rmsf: {dtype: File, must_exist: true, implicit: "{current.prefix}RMSF_tot.fits"}

  rmclean3d:
    command: rmclean3d
    policies: {prefix: "-"}
    inputs:
      fdf: {dtype: File, required: true, policies: {positional: true}}
      rmsf: {dtype: File, required: true, policies: {positional: true}}
      cutoff: {dtype: float, required: true, nom_de_guerre: c}
      prefix: {dtype: str, required: true, nom_de_guerre: o}
    outputs:
      cc: {dtype: File, must_exist: true, implicit: "{current.prefix}FDF_CC_tot.fits"}

faraday:
  info: RM synthesis, RM-CLEAN and maximum-likelihood refinement of a cube
  inputs:
    q: {info: Stokes Q in the current folder, dtype: File, required: true}
    u: {info: Stokes U, dtype: File, required: true}
    freq: {info: Channel frequencies in Hz, dtype: File, required: true}
    cutoff: {info: Depth of CLEAN in the cubes' unit, dtype: float, required: true}
    phi-max: {info: Largest Faraday depth in rad/m^2, dtype: float, default: 1000}
    name: {info: Start of the results' names, dtype: str, default: field}
  outputs:
    components: {aliases: [refine.components]}
  steps:
    synthesise:
      cab: rmsynth3d
      params:
        q: =recipe.q
        u: =recipe.u
        freq: =recipe.freq
        phi-max: =recipe.phi-max
        prefix: "{recipe.name}_"
    clean:
      cab: rmclean3d
      params:
        fdf: =steps.synthesise.fdf
        rmsf: =steps.synthesise.rmsf
        cutoff: =recipe.cutoff
        prefix: "{recipe.name}_"
    refine:
      cab: mlclean3d
      params:
        fdf: =steps.synthesise.fdf
        rmsf: =steps.synthesise.rmsf
        cc: =steps.clean.cc
        freq: =recipe.freq
        prefix: "{recipe.name}_ML_"
        rmtable: "{recipe.name}_rmtable.fits"
