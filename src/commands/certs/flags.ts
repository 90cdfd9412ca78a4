import { choiceFlag, countFlag, labelFlag, repeatedFlag, switchFlag, textFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const FORMATS = ["files", "secrets"] as const;
export type Format = (typeof FORMATS)[number];

export const CERTS_HELP: Help = {
  usage: "[--cluster NAME=HOST ...] [flags]",
  summary: "Make a CA and each cluster's certificates.",
  examples: {
    "Secrets and chart values for two clusters": "--format=secrets --cluster a=a.example --cluster b=b.example",
    "Add a third cluster later": "--cluster c=c.example",
    "Renew every cluster's certificates": "--renew",
  },
};

export const CERTS_FLAGS = {
  cluster: repeatedFlag(
    "NAME=HOST,...",
    "A cluster, and the names or addresses that peers reach it by. Repeat it. NAME alone will do for one that is in the folder.",
  ),
  probe: repeatedFlag("NAME=HOST,...", "A probe server, and the names that guards reach it by. Repeat it."),
  out: textFlag(
    "DIR",
    "x-pdb-certs",
    "Where to write. The CA and the clusters that are already there stay in the fleet, with their format, namespace and Service.",
  ),
  format: choiceFlag(
    ["", ...FORMATS],
    "",
    "Directories of PEM files, or Secret manifests and chart values. In a new folder, files if left out.",
  ),
  namespace: {
    ...labelFlag("NAMESPACE", "The namespace that the chart is installed in. In a new folder, x-pdb if left out."),
    short: "n",
  },
  service: labelFlag("NAME", "The name of the chart's webhook Service. In a new folder, x-pdb if left out."),
  renew: switchFlag(
    "Issue new certificates, even if the old ones still serve: for those named, or else for every cluster.",
  ),
  days: countFlag(365, "How long the certificates last. A new CA lasts ten times as long."),
} as const;
