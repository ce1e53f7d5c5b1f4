# The sidebar. The front page and the lecture plan list the numbered chapters in this order, and tests check that.
# A chapter with the comment "core" gets that label in the sidebar.
format: jb-book
root: book/intro
parts:
  - caption: Start here
    numbered: 1
    chapters:
      - file: book/first_lesson  # core
      - file: book/quickstart  # core
      - file: book/how_it_works  # core
      - file: book/which_method
      - file: book/your_own_problem
  - caption: Theory
    numbered: 1
    chapters:
      - file: book/newsvendor  # core
      - file: book/one_scenario  # core
      - file: book/how_far
      - file: book/bilevel_search
      - file: book/smps_problems
      - file: book/optimal_forecasts
  - caption: The paper's experiments
    numbered: 1
    chapters:
      - file: book/synthetic_experiments  # core
      - file: book/bike_sharing
      - file: book/bike_consecutive
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/any_forecaster
      - file: book/lifted_forecasts
      - file: book/bike_observed
      - file: book/real_demand
      - file: book/carried_stock
  - caption: Reference
    chapters:
      - file: book/install
      - file: book/glossary
      - file: book/errors
      - file: book/notation
      - file: book/paper_map
      - file: book/instructors
      - file: book/models
      - file: book/reading_data
      - file: book/saving
      - file: book/speed
      - file: book/api
      - file: book/contributing
      - file: book/references
