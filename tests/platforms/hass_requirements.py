"""Run by Home Assistant's Python: prints the packages that it would fetch at its first start, for pip."""
import json
from pathlib import Path

import homeassistant
from homeassistant.generated.entity_platforms import EntityPlatforms

HOME = Path(homeassistant.__file__).parent
USED = ["frontend", "mqtt", "recorder", "energy", "history", "analytics", "backup", "hardware"]

wanted, seen = [*USED, *(platform.value for platform in EntityPlatforms)], set()
print("--constraint", HOME / "package_constraints.txt")
while wanted:
    name = wanted.pop()
    if name not in seen:
        seen.add(name)
        manifest = json.loads((HOME / "components" / name / "manifest.json").read_text())
        wanted += manifest.get("dependencies", []) + manifest.get("after_dependencies", [])
        for requirement in manifest.get("requirements", []):
            print(requirement)
