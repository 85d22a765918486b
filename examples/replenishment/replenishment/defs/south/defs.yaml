type: disco_assets.StudyComponent

attributes:
  experiment: ../../../studies/south.yaml
  tables:
    demand: south_sales
  automation_condition: "{{ dg.AutomationCondition.eager() }}"
