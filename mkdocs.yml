site_name: PatchSynth
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_source: false
            show_bases: false
            show_root_toc_entry: false
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - What do you want to do?:
      - task-ms-filling.md
      - task-tumour.md
      - task-missing-t2.md
      - task-own-atlases.md
      - task-cohort.md
  - In 3D Slicer:
      - slicer.md
      - tutorial-synthesis.md
      - tutorial-filling.md
      - tutorial-fusion.md
  - Jobs:
      - synthesis.md
      - unpaired.md
      - abnormality.md
      - suggestion.md
      - filling.md
      - fusion.md
      - ants-joint-fusion.md
      - registration.md
      - quality.md
      - batch.md
  - Look up:
      - databases.md
      - files.md
      - python.md
      - reference.md
      - glossary.md
      - figures.md
  - For developers:
      - architecture.md
      - publishing.md
