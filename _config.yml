title: Forecasting Outside the Box
author: the project's contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, ".*", build, class, helpers, tests, "**.ipynb_checkpoints"]
bibtex_bibfiles: [book/references.bib]

execute:
  execute_notebooks: "off"  # book/_tools/execute.py runs the chapters with papermill
  stderr_output: remove

parse:
  myst_enable_extensions: [amsmath, colon_fence, dollarmath, html_image]

html:
  home_page_in_navbar: true
  extra_footer: >-
    An independent implementation of the paper by Homem-de-Mello, Valencia, Lagos and Lagos (arXiv:2411.03520).

launch_buttons:
  binderhub_url: ""

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx-mathjax-offline
    - sphinx_exercise
    - sphinx_proof
  local_extensions:
    pages: book/_tools
    api: book/_tools
    downloads: book/_tools
  recursive_update: true
  config:
    language: en
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_attr_annotations: false
    napoleon_use_param: false
    strip_signature_backslash: true
    napoleon_use_rtype: false
    bibtex_cite_id: "{key}"
    exercise_style: solution_follow_exercise
    proof_title_format: "%t"
    proof_minimal_theme: true
    myst_heading_anchors: 4
    myst_dmath_double_inline: true
    nb_merge_streams: true
    nb_render_markdown_format: myst
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [explorer.js, fit.js, unfold.js]
    html_show_search_summary: false  # summaries are fetched, which fails when the site is opened as files
    html_favicon: book/_static/favicon.svg
    html_theme_options:
      navbar_persistent: []  # the sidebar has a search box already
    html_context:
      default_mode: auto
