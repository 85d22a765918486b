# The base, with replications sent to a cluster. Also needs a Secret "disco-secrets" with the keys
# DISCO_GRPC__TOKEN and DISCO_ZOOKEEPER__AUTH (user:password).
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: disco

resources:
  - ../base
  - zookeeper.yaml
  - servers.yaml

images:
  - name: disco
    newTag: 0.1.0

configMapGenerator:
  - name: disco-env
    behavior: merge
    literals:
      - DISCO_BACKEND=cluster
      - DISCO_ZOOKEEPER__HOSTS=disco-zookeeper:2181

generatorOptions:
  disableNameSuffixHash: true
