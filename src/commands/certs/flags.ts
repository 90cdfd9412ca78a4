import { choiceFlag, countFlag, namespaceFlag, repeatedFlag, switchFlag, textFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const CERTS_HELP: Help = {
  usage: "--cluster NAME=HOST ... [flags]",
  summary: "Make a CA and each cluster's certificates.",
  examples: {
    "Secrets and chart values for two clusters": "--format=secrets --cluster a=a.example --cluster b=b.example",
    "Add a third cluster later": "--format=secrets --cluster c=c.example",
  },
};

export const CERTS_FLAGS = {
  cluster: repeatedFlag("NAME=HOST,...", "A cluster, and the names or addresses that peers reach it by. Repeat it."),
  probe: repeatedFlag("NAME=HOST,...", "A probe server, and the names that guards reach it by. Repeat it."),
  out: textFlag(
    "DIR",
    "x-pdb-certs",
    "Where to write. The CA and the clusters that are already there stay in the fleet.",
  ),
  format: choiceFlag(["files", "secrets"], "files", "Directories of PEM files, or Secret manifests and chart values."),
  namespace: { ...namespaceFlag("x-pdb", "The namespace that the chart is installed in."), short: "n" },
  service: textFlag("NAME", "x-pdb", "The name of the chart's webhook Service."),
  renew: switchFlag("Issue new certificates for those named, even if theirs still serve."),
  days: countFlag(365, "How long the certificates last. A new CA lasts ten times as long."),
} as const;
