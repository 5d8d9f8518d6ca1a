# Stimela cabs for the commands of rmtools_mlclean. A recipe takes them with
#   _include: (rmtools_mlclean.tasks)cabs.yml
# Options that are left out take the commands' own defaults.

lib:
  params:
    mlclean:
      fit:
        verbose:
          {info: Say what is being done, dtype: bool, nom_de_guerre: v, policies: {prefix: "-"}}
        ncores: {info: Cores to use, dtype: int}
        method: {info: How to fit, dtype: str, choices: [joint, bell2013]}
        max-components: {info: Most components in a spectrum, dtype: int}
        false-alarm: {info: Chance per spectrum of a component from noise, dtype: float}
        bic-only: {info: Keep every component that the BIC alone supports, dtype: bool}
        keep-outliers: {info: Do not drop outlying channels, dtype: bool}
        shapes: {info: "all, thin, or a choice of powerlaw,gaussian,slab,internal", dtype: str}
        model: {info: "Fit exactly these components, as in 'gaussian, thin' or m3", dtype: str}
        posterior: {info: Make every error cover the doubt about the model, dtype: bool}
        no-posterior: {info: Leave that out; only a catalogue has it by default, dtype: bool}
        resolved: {info: Allow either a Gaussian or a power law in each component, dtype: bool}
        channel-width: {info: Width of a channel in Hz or auto, dtype: "Union[float, str]"}
        leakage:
          info: Lowest and highest depth of instrumental components
          dtype: List[float]
          policies: {repeat: list}
        flux-cut: {info: Faintest CLEAN cell that bell2013 keeps (sigma), dtype: float}
        tolerance: {info: Fractional change at which bell2013 stops, dtype: float}
      cube:
        prefix:
          info: Prefix of the results, which go in the input's folder
          dtype: str
          required: true
          nom_de_guerre: o
          policies: {prefix: "-"}
        single-file:
          {info: One file a cube, dtype: bool, nom_de_guerre: f, policies: {prefix: "-"}}
        freq: {info: Channel frequencies in Hz, dtype: File}
        mask: {info: Fit only where this map is not 0 or NaN, dtype: "Union[File, Directory]"}
        noise: {info: Noise in the real part of the FDF, dtype: float}
        noise-map: {info: The same as a map, dtype: "Union[File, Directory]", nom_de_guerre: noise}
        products:
          info: What to write
          dtype: List[str]
          element_choices: [clean, cc, resid, maps, components]
          policies: {repeat: ","}
        scheduler: {info: Address of a dask.distributed scheduler, dtype: str}
        resume: {info: Do only the tiles that an earlier run left, dtype: bool}
        tile-pixels: {info: Pixels that a thread holds at a time, dtype: int}
      cube-outputs:
        rmtable: {info: The components in the RMTable standard, dtype: File, required: false}

cabs:
  mlclean1d:
    command: mlclean1d
    info: Refine the CLEAN components of spectra, after rmsynth1d -S and rmclean1d -S
    inputs:
      _use: lib.params.mlclean.fit
      data:
        info: Spectra, as given to rmsynth1d
        dtype: List[File]
        required: true
        policies: {positional: true, repeat: list}
      leakage-level: {info: RMS leakage of Stokes I into Q and U, dtype: float}
      show-plot: {info: Show the plot, dtype: bool, nom_de_guerre: p, policies: {prefix: "-"}}
      save-plot: {info: Save the plot, dtype: bool, nom_de_guerre: S, policies: {prefix: "-"}}
      noise: {info: Noise in the real part of the FDF, dtype: float}
      ionosphere:
        info: RM or RM:ERROR to take out, in rad/m^2, or a file of FRion's or spinifex's
        dtype: Union[float, str]
    outputs:
      catalog: {info: The components of all spectra (.ecsv or .fits), dtype: File, required: false}

  mlclean3d:
    command: mlclean3d
    info: Refine the CLEAN components of a cube, after rmsynth3d and rmclean3d
    inputs:
      _use: [lib.params.mlclean.fit, lib.params.mlclean.cube]
      fdf:
        {info: Any file of the dirty FDF, dtype: File, required: true, policies: {positional: true}}
      rmsf: {info: Any file of the RMSF, dtype: File, required: true, policies: {positional: true}}
      cc: {info: Any file of the CLEAN components, dtype: File}
    outputs:
      _use: lib.params.mlclean.cube-outputs
      components:
        info: The table of components, if it is among the products
        dtype: File
        required: false
        implicit: >-
          =IF(current.prefix[0] == "/", "", IF(DIRNAME(current.fdf), DIRNAME(current.fdf) + "/", ""))
          + current.prefix + "components.fits"

  mlcleanqu:
    command: mlcleanqu
    info: Synthesise Stokes Q and U cubes and fit Faraday components to every pixel
    inputs:
      _use: [lib.params.mlclean.fit, lib.params.mlclean.cube]
      q:
        info: Stokes Q, or one cube with Q and U, as FITS or a CASA image
        dtype: Union[File, Directory]
        required: true
        policies: {positional: true}
      u: {info: Stokes U, dtype: "Union[File, Directory]", policies: {positional: true}}
      i-model:
        info: Stokes I model to divide by
        dtype: Union[File, Directory]
        nom_de_guerre: i
        policies: {prefix: "-"}
      stokes-i:
        info: The measured Stokes I, to model in each pixel; it may be the same cube as q
        dtype: Union[File, Directory]
      leakage-level: {info: RMS leakage of Stokes I into Q and U, dtype: float}
      channel-noise:
        info: Noise of each channel, or a FITS cube of noise or weights
        dtype: File
        nom_de_guerre: "n"
        policies: {prefix: "-"}
      ionosphere:
        info: RM or RM:ERROR to take out, in rad/m^2, or a file of FRion's or spinifex's
        dtype: Union[float, str]
      screen: {info: Also fit a turbulent screen, dtype: bool}
      phi-max:
        {info: Largest depth in rad/m^2, dtype: float, nom_de_guerre: l, policies: {prefix: "-"}}
      step:
        {info: Step in depth in rad/m^2, dtype: float, nom_de_guerre: d, policies: {prefix: "-"}}
      samples:
        {info: Samples across the RMSF, dtype: float, nom_de_guerre: s, policies: {prefix: "-"}}
      cutoff:
        info: Faintest peak to fit, as a flux or in sigma if negative
        dtype: float
        nom_de_guerre: c
        policies: {prefix: "-"}
    outputs:
      _use: lib.params.mlclean.cube-outputs
      components:
        info: The table of components, if it is among the products
        dtype: File
        required: false
        implicit: >-
          =IF(current.prefix[0] == "/", "", IF(DIRNAME(current.q), DIRNAME(current.q) + "/", ""))
          + current.prefix + "components.fits"

  mlcleancat:
    command: mlcleancat
    info: Make a catalogue of Faraday components, from spectra or from cubes and a source list
    inputs:
      _use: lib.params.mlclean.fit
      data:
        info: Spectra in tables or text; or with a source list, a Stokes cube, or Q and U
        dtype: List[Union[File, Directory]]
        required: true
        policies: {positional: true, repeat: list}
      source-list:
        {info: Positions to take spectra from the cubes at, dtype: File, nom_de_guerre: sources}
      stokes-i:
        info: The measured Stokes I cube
        dtype: Union[File, Directory]
        nom_de_guerre: i
        policies: {prefix: "-"}
      freq: {info: Channel frequencies in Hz, dtype: File}
      box: {info: Side in pixels of the square to take the flux from, dtype: int}
      annulus:
        info: Inner and outer radius in beams, for the noise and the background
        dtype: List[float]
        policies: {repeat: list}
      no-background: {info: Do not subtract the emission in the annulus, dtype: bool}
      ionosphere:
        info: RM, RM:ERROR or a file to take out; for bands, one each or fit, with commas between
        dtype: Union[float, str]
      join: {info: Join bands or epochs within this many arcsec; 0 matches by name, dtype: float}
      leakage-level:
        info: RMS leakage of Stokes I into Q and U, as a fraction or the name of a column
        dtype: Union[float, str]
      flux-unit: {info: The unit of inputs that name none, dtype: str}
      columns:
        info: What the columns of the spectra or the list are, as in Upol=U or freq,Q,U
        dtype: str
      screen: {info: Also fit a turbulent screen, dtype: bool}
      phi-max:
        {info: Largest depth in rad/m^2, dtype: float, nom_de_guerre: l, policies: {prefix: "-"}}
      cutoff:
        info: Faintest peak to fit, as a flux or in sigma if negative
        dtype: float
        nom_de_guerre: c
        policies: {prefix: "-"}
      prefix:
        {info: Prefix of the results, dtype: str, default: ML_, nom_de_guerre: o, policies: {prefix: "-"}}
      scheduler: {info: Address of a dask.distributed scheduler, dtype: str}
      resume: {info: Do only the tiles that an earlier run left, dtype: bool}
    outputs:
      sources: {info: A row for each source, dtype: File, implicit: "{current.prefix}sources.fits"}
      components:
        {info: A row for each component, dtype: File, implicit: "{current.prefix}components.fits"}
      models:
        info: Each source's likely models, if the posterior was on
        dtype: File
        required: false
        implicit: "{current.prefix}models.fits"
      rmtable:
        info: The RMTable, if the sources have positions
        dtype: File
        required: false
        implicit: "{current.prefix}rmtable.fits"
      spectra:
        info: The PolSpectra, if they were taken from cubes
        dtype: File
        required: false
        implicit: "{current.prefix}spectra.fits"
      bands:
        info: The offsets of each band, if they were joined
        dtype: File
        required: false
        implicit: "{current.prefix}bands.fits"
