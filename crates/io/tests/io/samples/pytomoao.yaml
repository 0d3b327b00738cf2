lgs_wfs_parameters:
  D: 2
  nLenslet: 4
  validLLMap:
    - [0, 1, 0, 0]
    - [1, 1, 1, 1]
    - [1, 1, 1, 1]
    - [0, 1, 1, 0]
  wfsLensletsRotation: [0, 0.1, 0, 0]
  wfsLensletsOffset:
    - [0.01, 0, 0, 0]
    - [-0.02, 0, 0, 0]
dm_parameters:
  dmHeights: [0.0]
  dmPitch: [1.0]
  dmCrossCoupling: 0.2
  nActuators: [3]
  validActuators:
    - [0, 1, 1]
    - [1, 1, 1]
    - [0, 1, 0]
atmosphere_parameters:
  nLayer: 2
  zenithAngleInDeg: 45.0
  altitude: [0.1, 12]
  L0: 20
  r0: 0.8876
  wavelength: 2.2e-6
  fractionnalR0: [0.7, 0.3]
  windDirection: [10, 200]
  windSpeed: [4, 25]
lgs_asterism:
  radiusAst: 12
  baseLGSHeight: 20000.0
  nLGS: 4
noise_parameters:
  iNoiseVar: 1e14
tomography_parameters:
  fovOptimization: 20
  nFitSrc: 2
