load_from:
  - python_module:
      module_name: disco_pipeline.definitions
      location_name: disco
